/**
 * What a password hasher is, and what the built-in ones share: checking their costs, and loading the optional packages
 * behind Argon2 and bcrypt.
 */
import * as Effect from "#effect/Effect"
import * as Predicate from "#effect/Predicate"
import { alphanumerics, randomText } from "../format/key.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"

/** One way of hashing passwords. Write your own to accept hashes that another system left behind. */
export interface Hasher {
  /** Whether a stored hash is of this hasher's kind. */
  readonly recognizes: (stored: string) => boolean
  /** Makes a hash, with a new salt. */
  readonly hash: (password: string) => Effect.Effect<string, SessionConfigError>
  /** Checks a password against a hash that it recognizes. A failure is logged, and counts as no match. */
  readonly verify: (password: string, stored: string) => Effect.Effect<boolean, SessionConfigError>
  /** Whether a hash that it recognizes is weaker than those it makes, or in another form. */
  readonly isOutdated: (stored: string) => boolean
}

/** Django replaces a hash whose salt has under 128 bits. It takes 22 letters and digits to exceed that. */
export const saltLength = 22

/** Draws a salt that Django keeps. */
export const newSalt = (): string => randomText(saltLength, alphanumerics)

/** Gives a cost back, or throws unless it is a whole number in its range. */
export const checkCost = (name: string, value: number, lowest: number, highest: number): number => {
  if (Number.isInteger(value) && value >= lowest && value <= highest) return value
  throw badSetting(name, `is ${value}, but must be a whole number from ${lowest} to ${highest}.`)
}

/** Gives the entry that an option names, or throws. */
export const checkChoice = <A>(name: string, value: string, choices: Readonly<Record<string, A>>): A => {
  const choice = Object.hasOwn(choices, value) ? choices[value] : undefined
  if (choice !== undefined) return choice
  throw badSetting(name, `is "${value}", but must be one of: ${Object.keys(choices).join(", ")}.`)
}

/** The failure for a hash that is not computed, since it is malformed or would hold a thread or the memory for long. */
export const damaged = (algorithm: string): SessionConfigError =>
  badSetting(algorithm, "cannot use a hash that is damaged, or whose cost is out of bounds. Reset that password.")

/**
 * Imports the package behind a hasher. Its name is a variable so that bundlers leave it alone: they cannot bundle a
 * native addon, and would otherwise trip over it in programs that never hash with it.
 */
export const loadPackage = <A>(name: string): Effect.Effect<A, SessionConfigError> =>
  Effect.tryPromise({
    try: (): Promise<A> => import(/* webpackIgnore: true */ /* @vite-ignore */ name),
    catch: (error) => {
      const missing = Predicate.hasProperty(error, "code") && error.code === "ERR_MODULE_NOT_FOUND"
      const problem = missing ? "is not installed" : `could not be loaded (${String(error).slice(0, 200)})`
      return badSetting(name, `${problem}. Run: npm install ${name}`)
    }
  })
