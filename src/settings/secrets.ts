// Works out which texts sign and open sessions, from the secret and its fallbacks.
//
// A secret that is read from a mounted file often ends in a newline, and one reader trims it where another does not.
// So each secret opens what was signed with its exact text, and also what was signed with its trimmed text.
import * as Effect from "#effect/Effect"
import type * as Redacted from "effect/Redacted"
import { randomBytes } from "#node"
import type { Secrets } from "../format/signing.js"
import { concealed } from "../session/bundled.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { exactFromConfig, reveal } from "./reading.js"

/** `Ephemeral` makes up a secret if there is none; `Django` takes Django's defaults and whatever secret it has. */
export type Defaults = "Standard" | "Ephemeral" | "Django"

/** The options that hold secrets. */
interface SecretOptions {
  readonly secret?: string | Redacted.Redacted<string> | undefined
  readonly secretFallbacks?: ReadonlyArray<string | Redacted.Redacted<string>> | undefined
}

const secretSetting = "secret (SESSION_SECRET)"
const fallbacksSetting = "secretFallbacks (SESSION_SECRET_FALLBACKS)"

const minimumLength = 32

/** Draws a new secret. */
export const randomSecret = (): string => randomBytes(48).toString("base64url")

const isTexts = (value: unknown): value is ReadonlyArray<string> =>
  Array.isArray(value) && value.every((item) => typeof item === "string")

const readSecret = (options: SecretOptions, defaults: Defaults): Effect.Effect<string, SessionConfigError> =>
  Effect.gen(function* () {
    const given = options.secret === undefined ? yield* exactFromConfig("SESSION_SECRET") : reveal(options.secret)
    const secret = given ?? (defaults === "Ephemeral" ? randomSecret() : "")
    const django = defaults === "Django"
    if (typeof secret === "string" && secret.length >= (django ? 1 : minimumLength)) return secret
    const problem = secret === "" ? "is not set" : `must be text of ${minimumLength} characters or more`
    const cure = django ? "Set it to Django's SECRET_KEY." : "Make one with `npx effect-session secret`."
    return yield* badSetting(secretSetting, `${problem}. ${cure}`)
  })

const parseJsonList = (text: string): ReadonlyArray<string> | undefined => {
  try {
    const value: unknown = JSON.parse(text)
    return isTexts(value) ? value : undefined
  } catch {
    return undefined
  }
}

/** The variable is a JSON array or a list with commas. It may also be one secret that merely looks like a list. */
const splitFallbacks = (text: string, django: boolean): Effect.Effect<ReadonlyArray<string>> =>
  Effect.gen(function* () {
    const listed = parseJsonList(text)
    const entries = (listed ?? text.split(",")).filter((entry) => entry.trim() !== "")
    // The text of an empty list, such as "[]", must not be taken for a secret.
    if (entries.length === 0) return []
    const isShort = (entry: string): boolean => entry.length < minimumLength
    // Django's secrets may be of any length, so there a short entry is suspect only if a comma may have cut it off.
    const suspect = !django || (listed === undefined && entries.length > 1)
    if (suspect && entries.some(isShort)) {
      const fate = django ? "which anyone may guess" : "which cannot have signed a session and is ignored"
      yield* Effect.logWarning(
        `${fallbacksSetting} has an entry under ${minimumLength} characters, ${fate}. ` +
          'If a secret has a comma in it, write the list as JSON: ["first", "second"].'
      )
    }
    return [...entries, text].filter((entry) => django || !isShort(entry))
  })

const readFallbacks = (
  options: SecretOptions,
  django: boolean
): Effect.Effect<ReadonlyArray<string>, SessionConfigError> =>
  Effect.gen(function* () {
    const given: unknown = options.secretFallbacks ?? undefined
    if (given === undefined) {
      const text = yield* exactFromConfig("SESSION_SECRET_FALLBACKS")
      return text === undefined ? [] : yield* splitFallbacks(text, django)
    }
    const fallbacks = Array.isArray(given) ? given.map(reveal) : given
    return isTexts(fallbacks)
      ? fallbacks
      : yield* badSetting(fallbacksSetting, "must be an array of secrets, each text.")
  })

/** Resolves the secret that signs, followed by every other text that opens. */
export const resolveSecrets = (
  options: SecretOptions,
  defaults: Defaults
): Effect.Effect<Secrets, SessionConfigError> =>
  Effect.gen(function* () {
    const django = defaults === "Django"
    const secret = yield* readSecret(options, defaults)
    const fallbacks = yield* readFallbacks(options, django)
    if (django && secret !== secret.trim()) {
      yield* Effect.logWarning(
        `${secretSetting} starts or ends with white space, which is signed with, as Django would. ` +
          "If your Django settings strip it from SECRET_KEY, strip it here too."
      )
    }
    // Django knows only the exact text. Our own layers trim the variable and not the option, as nodes of release 1
    // do, so that those can read what is written here.
    const signer = django || options.secret !== undefined ? secret : secret.trim()
    const others = new Set([secret, ...fallbacks].flatMap((text) => [text.trim(), text]))
    others.delete(signer)
    // An empty secret would let anyone sign.
    others.delete("")
    return [concealed(signer), ...[...others].map(concealed)]
  })
