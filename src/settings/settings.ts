// The options that every engine's layer takes, and how they are resolved: the option, else `Config`, else a default.
import * as Effect from "#effect/Effect"
import type * as Redacted from "effect/Redacted"
import type { AnySerializer } from "#port/schema"
import type { Interval, Span } from "../session/duration.js"
import type { SessionConfigError } from "../session/SessionError.js"
import type { Policy } from "../session/expiry.js"
import { badSetting } from "../session/refusals.js"
import { checkSchema } from "../session/schema.js"
import { toSchema } from "../format/codec.js"
import { richCodec } from "../format/rich.js"
import * as Serializer from "../format/Serializer.js"
import type { Secrets } from "../format/signing.js"
import { count, flag, fromConfig, longestTimer, matching, oneOf, type Parser, setting, span } from "./reading.js"
import { type CookieOptions, type CookieSettings, resolveCookie } from "./cookieSettings.js"
import { type Defaults, resolveSecrets } from "./secrets.js"
import { warnUnused } from "./unused.js"

/** When sessions end. */
export interface ExpiryOptions {
  /** `SESSION_COOKIE_AGE`: how long a session lives after its last save. Default: two weeks. */
  readonly age?: Span | undefined
  /** `SESSION_EXPIRE_AT_BROWSER_CLOSE`. Default: false. */
  readonly atBrowserClose?: boolean | undefined
  /** `SESSION_SAVE_EVERY_REQUEST`: extend the session on every request, used or not. Default: false. */
  readonly saveEveryRequest?: boolean | undefined
  /** `SESSION_TOUCH_EVERY`: reading extends the session, at most this often. Default: reading does not extend. */
  readonly touchEvery?: Interval | undefined
  /** `SESSION_ABSOLUTE_AGE`: the longest a session lives after its login or first save. Default: no limit. */
  readonly absoluteAge?: Interval | undefined
}

/** Bounds on what one session or request can cost. */
export interface LimitOptions {
  /** `SESSION_MAX_SIZE`: bytes of serialized data, before compression. Default: 524,288. */
  readonly size?: number | undefined
  /** `SESSION_MAX_COOKIES`: how many cookies of our name one request looks up. Default: 4. */
  readonly cookies?: number | undefined
  /** `SESSION_MAX_ATTEMPTS`: tries at a save that keeps meeting other writers. Default: 40. */
  readonly attempts?: number | undefined
  /** `SESSION_STORE_TIMEOUT`: how long each store call may take. Default: 5 seconds. */
  readonly timeout?: Interval | undefined
}

/** What every engine's layer takes; an option left out is read from `Config`, then defaulted. */
export interface Options {
  /** `SESSION_SECRET`: 32 characters or more. No default. */
  readonly secret?: string | Redacted.Redacted<string> | undefined
  /** `SESSION_SECRET_FALLBACKS`, with commas or as a JSON array: secrets that are still accepted. Default: none. */
  readonly secretFallbacks?: ReadonlyArray<string | Redacted.Redacted<string>> | undefined
  /** `SESSION_SERIALIZER` (`json` or `rich`), or any Schema from session data to text. Default: `json`. */
  readonly serializer?: "json" | "rich" | AnySerializer | undefined
  /** `SESSION_NAMESPACE`: keeps these sessions apart from others in the same store. Default: none. */
  readonly namespace?: string | undefined
  /** `SESSION_ENCRYPT`: encrypt each record, and bind it to its key. `"required"` also refuses plain ones. Default: false. */
  readonly encrypt?: boolean | "required" | undefined
  /** When sessions end. Default: two weeks after their last save. */
  readonly expiry?: ExpiryOptions | undefined
  /** The session cookie's name and attributes. Default: `__Host-sessionid`, which is `Secure`, `HttpOnly` and `Lax`. */
  readonly cookie?: CookieOptions | undefined
  /** Bounds on what one session or request can cost. Each has its own default. */
  readonly limits?: LimitOptions | undefined
  /** `SESSION_SPANS`: trace each store call. Default: false. */
  readonly spans?: boolean | undefined
  /**
   * `SESSION_CHECK_AT_START`: try the store when the Layer is built, and create a missing table. Turn it off where the
   * Layer is built for each request, once `effect-session check` has passed. Default: true.
   */
  readonly checkAtStart?: boolean | undefined
}

/** The options, resolved, with times in milliseconds. */
export interface Settings {
  readonly secrets: Secrets
  readonly serializer: AnySerializer
  readonly namespace: string | undefined
  readonly encrypt?: boolean | "required"
  readonly expiry: Policy
  readonly cookie: CookieSettings
  readonly limits: Readonly<Record<keyof LimitOptions, number>>
  readonly spans: boolean
}

/** The default timeout of a store call, in milliseconds. */
export const defaultTimeout = 5000

const resolveSerializer = (given: Options["serializer"]): Effect.Effect<AnySerializer, SessionConfigError> => {
  if (given === undefined || typeof given === "string") {
    // Not `Serializer.rich()`, which would put the code for classes in every bundle.
    const rich = toSchema("Serializer.rich", richCodec([]))
    const builtIn = oneOf("json or rich", { json: Serializer.json, rich })
    return setting(["serializer", "SESSION_SERIALIZER"], given, builtIn, Serializer.json)
  }
  return Effect.as(
    Effect.try({ try: () => checkSchema("serializer", given), catch: (error) => error as SessionConfigError }),
    given
  )
}

const resolveExpiry = (given: ExpiryOptions = {}): Effect.Effect<Policy, SessionConfigError> =>
  Effect.all({
    age: setting(["expiry.age", "SESSION_COOKIE_AGE"], given.age, span, 1_209_600_000),
    atBrowserClose: setting(
      ["expiry.atBrowserClose", "SESSION_EXPIRE_AT_BROWSER_CLOSE"],
      given.atBrowserClose,
      flag,
      false
    ),
    saveEveryRequest: setting(
      ["expiry.saveEveryRequest", "SESSION_SAVE_EVERY_REQUEST"],
      given.saveEveryRequest,
      flag,
      false
    ),
    touchEvery: setting(["expiry.touchEvery", "SESSION_TOUCH_EVERY"], given.touchEvery, span, undefined),
    absoluteAge: setting(["expiry.absoluteAge", "SESSION_ABSOLUTE_AGE"], given.absoluteAge, span, undefined)
  })

/** Resolves `limits.timeout`. Drivers give it to native timers, so it is no longer than those can be. */
export const resolveTimeout = (given: Interval | undefined): Effect.Effect<number, SessionConfigError> =>
  Effect.map(setting(["limits.timeout", "SESSION_STORE_TIMEOUT"], given, span, defaultTimeout), (millis) =>
    Math.min(millis, longestTimer)
  )

/** Resolves `checkAtStart`. */
export const resolveCheckAtStart = (given: boolean | undefined): Effect.Effect<boolean, SessionConfigError> =>
  setting(["checkAtStart", "SESSION_CHECK_AT_START"], given, flag, true)

const resolveLimits = (given: LimitOptions = {}): Effect.Effect<Settings["limits"], SessionConfigError> =>
  Effect.all({
    size: setting(["limits.size", "SESSION_MAX_SIZE"], given.size, count, 524_288),
    cookies: setting(["limits.cookies", "SESSION_MAX_COOKIES"], given.cookies, count, 4),
    attempts: setting(["limits.attempts", "SESSION_MAX_ATTEMPTS"], given.attempts, count, 40),
    timeout: resolveTimeout(given.timeout)
  })

const label = matching("at most 64 letters, digits, - and _", /^[\w-]{1,64}$/)

const noNamespace = (options: Options): Effect.Effect<undefined, SessionConfigError> =>
  Effect.gen(function* () {
    const given = options.namespace ?? (yield* fromConfig("SESSION_NAMESPACE"))
    if (given !== undefined) {
      yield* Effect.logWarning(
        "namespace (SESSION_NAMESPACE) has no effect on Django's sessions. Use a table or key prefix of their own."
      )
    }
    return undefined
  })

const encryptions: Parser<boolean | "required"> = {
  expected: "true, false or required",
  parse: (input) => (String(input).toLowerCase() === "required" ? "required" : flag.parse(input))
}

const notForDjango =
  "cannot be used on Django's sessions, since Django could not read them. Give this layer encrypt: false."

const resolveEncrypt = (
  given: Options["encrypt"],
  django: boolean
): Effect.Effect<boolean | "required", SessionConfigError> =>
  Effect.tap(setting(["encrypt", "SESSION_ENCRYPT"], given, encryptions, false), (encrypt) =>
    django && encrypt ? Effect.fail(badSetting("encrypt (SESSION_ENCRYPT)", notForDjango)) : Effect.void
  )

/** Resolves the options, failing on the first bad one. */
export const resolveSettings = (options: Options, defaults: Defaults): Effect.Effect<Settings, SessionConfigError> =>
  Effect.gen(function* () {
    const django = defaults === "Django"
    const namespace = django
      ? yield* noNamespace(options)
      : yield* setting(["namespace", "SESSION_NAMESPACE"], options.namespace, label, undefined)
    const settings: Settings = {
      secrets: yield* resolveSecrets(options, defaults),
      serializer: django ? Serializer.json : yield* resolveSerializer(options.serializer),
      namespace,
      encrypt: yield* resolveEncrypt(options.encrypt, django),
      expiry: yield* resolveExpiry(options.expiry),
      cookie: yield* resolveCookie(options.cookie ?? {}, namespace, django),
      limits: yield* resolveLimits(options.limits),
      spans: yield* setting(["spans", "SESSION_SPANS"], options.spans, flag, false)
    }
    yield* warnUnused(options, settings.expiry)
    return settings
  })
