/** The settings of the Django site that sessions are shared with, as options and resolved. */
import * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type { Interval } from "../session/duration.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { type CookieOptions, type CookieSettings, hostName, sameSites, token, urlPath } from "./cookieSettings.js"
import { checked, flag, matching, oneOf, type Parser, setting, span } from "./reading.js"
import type { Options as StoreOptions, Settings } from "./settings.js"

/** Django's `CSRF_COOKIE_*` settings. */
export interface CsrfCookieOptions {
  /** `CSRF_COOKIE_NAME`. Default: `csrftoken`. */
  readonly name?: string | undefined
  /** `CSRF_COOKIE_AGE`; `null` or `None` ends the cookie with the browser. Default: 52 weeks. */
  readonly age?: Interval | null | undefined
  /** `CSRF_COOKIE_DOMAIN`. Default: none. */
  readonly domain?: string | undefined
  /** `CSRF_COOKIE_PATH`. Default: `/`. */
  readonly path?: string | undefined
  /** `CSRF_COOKIE_SECURE`. Default: as the session cookie. */
  readonly secure?: boolean | undefined
  /** `CSRF_COOKIE_HTTPONLY`. Default: false. */
  readonly httpOnly?: boolean | undefined
  /** `CSRF_COOKIE_SAMESITE`; `false` leaves the attribute out. Default: `lax`. */
  readonly sameSite?: CookieOptions["sameSite"]
}

/** Where the site keeps its CSRF secret. */
export interface CsrfOptions {
  /** `CSRF_USE_SESSIONS`. Set it to false to share tokens with a site that has Django's default. Default: true. */
  readonly csrfUseSessions?: boolean | undefined
  /** The site's CSRF cookie. Default: Django's. */
  readonly csrfCookie?: CsrfCookieOptions | undefined
}

/** The store's options and the Django settings that shape its sessions; `secret` is Django's `SECRET_KEY`. */
export interface Options extends Omit<StoreOptions, "serializer" | "namespace">, CsrfOptions {
  /** `DJANGO_VERSION`, the oldest one running, such as `"5.2"`. Default: write what every version reads. */
  readonly version?: string | undefined
  /** `USE_TZ`. Default: true. */
  readonly useTz?: boolean | undefined
  /** `TIME_ZONE`, which matters only without `useTz`. Default: `America/Chicago`. */
  readonly timeZone?: string | undefined
  /** The qualified name of a `SessionStore` subclass, which is part of the salt. Default: `SessionStore`. */
  readonly storeClass?: string | undefined
  /** `pickle` for a site that still uses `PickleSerializer`. Default: `json`. */
  readonly serializer?: "json" | "pickle" | undefined
  /** Also read the formats from before Django 3.1. Default: false. */
  readonly legacy?: boolean | undefined
}

/** The site's settings, resolved. */
export interface Site {
  /** Such as `5.2`, if it was given. */
  readonly version: string | undefined
  /** Whether `_session_expiry` may be ISO text, which Django reads from 4.1. */
  readonly readsInstants: boolean
  /** The zone of naive times, when `USE_TZ` is off. */
  readonly local: DateTime.TimeZone | undefined
  /** The zone of the times in SQLite and MySQL, if it is not UTC. */
  readonly databaseZone: DateTime.TimeZone | undefined
  readonly storeClass: string
  readonly pickled: boolean
  readonly legacy: boolean
}

/** The name and attributes of Django's CSRF cookie, resolved. */
export interface CsrfCookie extends Omit<CookieSettings, "partitioned"> {
  /** In milliseconds, unless it ends with the browser. */
  readonly age: number | null
  /** Whether our own tokens use it. If not, it is only replaced at a login, for Django's sake. */
  readonly holdsSecret: boolean
}

/** An IANA time zone. */
const zone: Parser<DateTime.TimeZone> = {
  expected: "a time zone such as Europe/Paris",
  parse: (input) => Option.getOrUndefined(DateTime.zoneMakeNamed(String(input)))
}

const versions = matching('like "5.2"', /^\d+\.\d+(\.\w+)?$/)

/** Resolves a site's settings. */
export const resolveSite = (
  options: Options & { readonly databaseTimeZone?: string | undefined }
): Effect.Effect<Site, SessionConfigError> =>
  Effect.gen(function* () {
    const version = yield* setting(["version", "DJANGO_VERSION"], options.version, versions, undefined)
    const [major = 0, minor = 0] = version?.split(".").map(Number) ?? []
    const useTz = yield* setting(["useTz", "USE_TZ"], options.useTz, flag, true)
    const local = useTz
      ? undefined
      : yield* setting(
          ["timeZone", "TIME_ZONE"],
          options.timeZone,
          zone,
          DateTime.zoneMakeNamedUnsafe("America/Chicago")
        )
    const { databaseTimeZone, serializer = "json" } = options
    const own = databaseTimeZone === undefined ? undefined : yield* checked("databaseTimeZone", databaseTimeZone, zone)
    return {
      version: version === undefined ? undefined : `${major}.${minor}`,
      readsInstants: major > 4 || (major === 4 && minor >= 1),
      local,
      databaseZone: local ?? own,
      storeClass: options.storeClass ?? "SessionStore",
      pickled: yield* checked("serializer", serializer, oneOf("json or pickle", { json: false, pickle: true })),
      legacy: options.legacy ?? false
    }
  })

const year = 52 * 7 * 24 * 3_600_000

const spanOrNone: Parser<number | null> = {
  expected: `None, or ${span.expected}`,
  parse: (input) => (input === null || /^none$/i.test(String(input)) ? null : span.parse(input))
}

/** Resolves the CSRF cookie, refusing one that a browser would drop. */
export const resolveCsrfCookie = (
  options: CsrfOptions,
  settings: Settings
): Effect.Effect<CsrfCookie, SessionConfigError> =>
  Effect.gen(function* () {
    const read = <A, const D>(
      key: keyof CsrfCookieOptions,
      parser: Parser<A>,
      fallback: D
    ): Effect.Effect<A | D, SessionConfigError> =>
      setting([`csrfCookie.${key}`, `CSRF_COOKIE_${key.toUpperCase()}`], options.csrfCookie?.[key], parser, fallback)
    const useSessions = yield* setting(["csrfUseSessions", "CSRF_USE_SESSIONS"], options.csrfUseSessions, flag, true)
    const domain = yield* read("domain", hostName, "none")
    const cookie: CsrfCookie = {
      name: yield* read("name", token, "csrftoken"),
      age: yield* read("age", spanOrNone, year),
      domain: domain.toLowerCase() === "none" ? undefined : domain,
      path: yield* read("path", urlPath, "/"),
      secure: yield* read("secure", flag, settings.cookie.secure),
      httpOnly: yield* read("httpOnly", flag, false),
      sameSite: (yield* read("sameSite", sameSites, "lax")) || undefined,
      holdsSecret: !useSessions
    }
    if (!cookie.secure && (cookie.sameSite === "none" || /^__(host|secure)-/i.test(cookie.name))) {
      const problem = "must be true: browsers need it for SameSite=None, and for a name with a prefix."
      return yield* badSetting("csrfCookie.secure (CSRF_COOKIE_SECURE)", problem)
    }
    return cookie
  })
