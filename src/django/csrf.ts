/** Django's `CSRF_*` settings, which say where its CSRF secret is kept. */
import * as Effect from "#effect/Effect"
import type { CsrfCookie } from "../csrf/csrfCookie.js"
import type { Interval } from "../session/duration.js"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { flag, type Parser, setting, span } from "../settings/reading.js"
import { type CookieOptions, hostName, sameSites, token, urlPath } from "../settings/cookieSettings.js"
import type { Settings } from "../settings/settings.js"

/** Django's `CSRF_COOKIE_*` settings. */
export interface CsrfCookieOptions {
  /** `CSRF_COOKIE_NAME`. Default: `csrftoken`. */
  readonly name?: string | undefined
  /** `CSRF_COOKIE_AGE`. Default: 52 weeks. */
  readonly age?: Interval | undefined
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

const year = 52 * 7 * 24 * 3_600_000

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
      age: yield* read("age", span, year),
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
