// The session cookie's name and attributes, and the combinations of them that browsers would drop.
import * as Effect from "#effect/Effect"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"
import { flag, matching, oneOf, type Parser, setting } from "./reading.js"

/** The session cookie's name and attributes. */
export interface CookieOptions {
  /** `SESSION_COOKIE_NAME`. Default: `__Host-sessionid` when the attributes allow it, else `sessionid`. */
  readonly name?: string | undefined
  /** `SESSION_COOKIE_DOMAIN`. Default: none, so only this host gets the cookie. */
  readonly domain?: string | undefined
  /** `SESSION_COOKIE_PATH`. Default: `/`. */
  readonly path?: string | undefined
  /** `SESSION_COOKIE_SECURE`. Default: true. */
  readonly secure?: boolean | undefined
  /** `SESSION_COOKIE_HTTPONLY`. Default: true. */
  readonly httpOnly?: boolean | undefined
  /** `SESSION_COOKIE_SAMESITE`; `false` leaves the attribute out. Default: `lax`. */
  readonly sameSite?: "lax" | "strict" | "none" | false | undefined
  /** `SESSION_COOKIE_PARTITIONED`. Default: false. */
  readonly partitioned?: boolean | undefined
}

/** The cookie options, resolved. */
export interface CookieSettings {
  readonly name: string
  readonly domain: string | undefined
  readonly path: string
  readonly secure: boolean
  readonly httpOnly: boolean
  readonly sameSite: "lax" | "strict" | "none" | undefined
  readonly partitioned: boolean
}

/** A cookie's name. */
export const token = matching("at most 128 letters, digits and marks such as - _ .", /^[\w!#$%&'*+.^`|~-]{1,128}$/)
/** A cookie's domain. */
export const hostName = matching(
  "a host name such as example.com, with no scheme or port",
  /^\.?[a-z\d][a-z\d.-]{0,252}$/i
)
/** A cookie's path. */
export const urlPath = matching('a URL path that starts with "/" and has no ";" or spaces', /^\/[!-:<-~]{0,255}$/)
/** A cookie's SameSite attribute. */
export const sameSites: Parser<CookieOptions["sameSite"]> = oneOf("Lax, Strict, None or False", {
  lax: "lax",
  strict: "strict",
  none: "none",
  false: false
})

/** What it is about a cookie, if anything, that browsers accept only with `Secure`. */
const needsSecureFor = ({ name, partitioned, sameSite }: CookieSettings): string | undefined => {
  if (sameSite === "none") return "SameSite=None"
  if (partitioned) return "Partitioned"
  return /^__(host|secure|http)-/i.test(name) ? `the name ${name}` : undefined
}

const conflict = (cookie: CookieSettings): SessionConfigError | undefined => {
  const name = cookie.name.toLowerCase()
  const reason = needsSecureFor(cookie)
  if (reason !== undefined && !cookie.secure) {
    return badSetting("cookie.secure (SESSION_COOKIE_SECURE)", `must be true: browsers need it for ${reason}.`)
  }
  const badName = (problem: string): SessionConfigError =>
    badSetting("cookie.name (SESSION_COOKIE_NAME)", `has a prefix that ${problem}. Change the name or the attribute.`)
  if (name.startsWith("__host-") && (cookie.domain !== undefined || cookie.path !== "/")) {
    return badName('allows no domain and only the path "/"')
  }
  return /^__(host-)?http-/.test(name) && !cookie.httpOnly ? badName("needs HttpOnly") : undefined
}

/** Resolves the cookie options, refusing what a browser would drop; `django` selects Django's defaults. */
export const resolveCookie = (
  given: CookieOptions,
  namespace: string | undefined,
  django: boolean
): Effect.Effect<CookieSettings, SessionConfigError> =>
  Effect.gen(function* () {
    const read = <A, const D>(
      key: keyof CookieOptions,
      parser: Parser<A>,
      fallback: D
    ): Effect.Effect<A | D, SessionConfigError> =>
      setting([`cookie.${key}`, `SESSION_COOKIE_${key.toUpperCase()}`], given[key], parser, fallback)
    const host = yield* read("domain", hostName, "none")
    const domain = host.toLowerCase() === "none" ? undefined : host
    const path = yield* read("path", urlPath, "/")
    const secure = yield* read("secure", flag, !django)
    const hostOnly = !django && secure && domain === undefined && path === "/"
    const name = yield* read("name", token, hostOnly ? "__Host-sessionid" : "sessionid")
    const cookie: CookieSettings = {
      // Stores that share the environment must not share a cookie.
      name: namespace === undefined || given.name !== undefined ? name : `${name}-${namespace}`,
      domain,
      path,
      secure,
      httpOnly: yield* read("httpOnly", flag, true),
      sameSite: (yield* read("sameSite", sameSites, "lax")) || undefined,
      partitioned: yield* read("partitioned", flag, false)
    }
    const problem = conflict(cookie)
    return problem === undefined ? cookie : yield* problem
  })
