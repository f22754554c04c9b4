// Reads one setting, from an option or from `Config`, and the parsers for each kind of value.
import * as Effect from "#effect/Effect"
import * as Redacted from "effect/Redacted"
import { readText } from "#port/config"
import { toMillis } from "../session/duration.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"

/** Reads one kind of setting, as an option or as people type it; `undefined` refuses it. */
export interface Parser<A> {
  readonly expected: string
  readonly parse: (input: unknown) => A | undefined
}

/** Builds a parser from a table of words, matched in any letter case. */
export const oneOf = <A>(expected: string, words: Readonly<Record<string, A>>): Parser<A> => ({
  expected,
  parse: (input) => new Map(Object.entries(words)).get(String(input).toLowerCase())
})

/** Builds a parser for text that matches a pattern. */
export const matching = (expected: string, pattern: RegExp): Parser<string> => ({
  expected,
  parse: (input) => (typeof input === "string" && pattern.test(input) ? input : undefined)
})

/** A yes or a no. */
export const flag: Parser<boolean> = oneOf("true or false", {
  ...{ true: true, yes: true, on: true, 1: true },
  ...{ false: false, no: false, off: false, 0: false }
})

/** Ten thousand years. No store tells a longer time from this one, and some cannot take it. */
const longestSpan = 10_000 * 365 * 86_400_000

/** A native timer that is set for longer than this, about 25 days, fires at once. */
export const longestTimer = 2 ** 31 - 1

/** A positive length of time, in milliseconds. */
export const span: Parser<number> = {
  expected: 'a positive number of seconds, or a duration such as "14 days"',
  parse: (input) => {
    const millis = toMillis(input)
    return millis !== undefined && millis >= 1 ? Math.min(Math.floor(millis), longestSpan) : undefined
  }
}

/** A positive whole number. */
export const count: Parser<number> = {
  expected: "a whole number above zero",
  parse: (input) => (/^[1-9]\d{0,9}$/.test(String(input)) ? Number(input) : undefined)
}

/** Gives text whether or not it is redacted. */
export const reveal = (text: string | Redacted.Redacted<string>): string =>
  Redacted.isRedacted(text) ? Redacted.value(text) : text

/** Reads text from `Config` as it is; a blank value counts as unset. */
export const exactFromConfig = (name: string): Effect.Effect<string | undefined, SessionConfigError> =>
  readText(name).pipe(
    Effect.map((text) => (text?.trim() ? text : undefined)),
    Effect.mapError(() => badSetting(name, "could not be read from the ConfigProvider."))
  )

/** Reads trimmed text from `Config`; a blank value counts as unset. */
export const fromConfig = (name: string): Effect.Effect<string | undefined, SessionConfigError> =>
  Effect.map(exactFromConfig(name), (text) => text?.trim())

/** Parses a value that was given under `name`. */
export const checked = <A>(name: string, input: unknown, parser: Parser<A>): Effect.Effect<A, SessionConfigError> => {
  const value = parser.parse(input)
  return value === undefined
    ? Effect.fail(badSetting(name, `is ${JSON.stringify(String(input))}, but must be ${parser.expected}.`))
    : Effect.succeed(value)
}

/** Takes an option, or else the `Config` value, or else the default. */
export const setting = <A, const D>(
  [option, variable]: readonly [option: string, variable: string],
  given: unknown,
  parser: Parser<A>,
  fallback: D
): Effect.Effect<A | D, SessionConfigError> =>
  Effect.flatMap(given === undefined ? fromConfig(variable) : Effect.succeed(given), (input) =>
    input === undefined ? Effect.succeed<A | D>(fallback) : checked(`${option} (${variable})`, input, parser)
  )
