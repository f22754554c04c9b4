// How a key travels between client and server: in a cookie, or in the `Authorization` header.
import * as Cookies from "#effect/http/Cookies"
import type * as Headers from "#effect/http/Headers"
import type * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { endsWithBrowser } from "../session/expiry.js"
import type { Stored } from "../session/found.js"
import { cookieCapacity } from "../records/cookieRecords.js"
import type { Store } from "../store/service.js"
import { chunkName, cookieValues, fromChunks, toChunks } from "./cookieHeader.js"

type Request = HttpServerRequest.HttpServerRequest
type Response = HttpServerResponse.HttpServerResponse

/** How a key travels between client and server. */
export interface Transport {
  /** The keys worth looking up, best first. */
  readonly read: (store: Store, request: Request) => ReadonlyArray<string>
  readonly write: (store: Store, request: Request, response: Response, notice: Stored | "Removal") => Response
}

// The platform percent-encodes `value` and prints it in logs and spans, so the real text goes in `valueEncoded` alone.
class RawCookie {
  readonly value = "<redacted>"
  readonly #text: string
  constructor(
    readonly name: string,
    text: string,
    readonly options: Cookies.Cookie["options"]
  ) {
    this.#text = text
  }
  get valueEncoded(): string {
    return this.#text
  }
}
Object.setPrototypeOf(RawCookie.prototype, Object.getPrototypeOf(Cookies.makeCookieUnsafe("a", "b")) as object)

const rawCookie = (name: string, text: string, options: Cookies.Cookie["options"]): Cookies.Cookie =>
  new RawCookie(name, text, options) as unknown as Cookies.Cookie

const withCookies = (response: Response, added: ReadonlyArray<Cookies.Cookie>): Response =>
  HttpServerResponse.replaceCookies(response, Cookies.setAllCookie(response.cookies, added))

/** Sets a cookie other than the session's, whose value is kept out of logs in the same way. */
export const addCookie = (
  response: Response,
  name: string,
  value: string,
  options: Cookies.Cookie["options"]
): Response => withCookies(response, [rawCookie(name, value, options)])

// Next.js percent-encodes the cookies that it sets. Of the characters in a sealed session, that changes only the colon.
const withColons = (text: string): string => text.replaceAll("%3A", ":")

/** The key in a cookie, or in several when it is the session itself. */
export const cookies: Transport = {
  read: ({ records, settings }, { headers }) => {
    const header = headers["cookie"] ?? ""
    const { name } = settings.cookie
    const values = cookieValues(header, name)
    const keys = records.inCookies
      ? values.slice(0, settings.limits.cookies).map((first) => withColons(fromChunks(header, name, first)))
      : values
    return keys.length === 1 ? keys : [...new Set(keys)].filter(records.accepts).slice(0, settings.limits.cookies)
  },
  write: ({ now: currentTime, records, settings }, { headers }, response, notice) => {
    const { domain, httpOnly, name, partitioned, path, sameSite, secure } = settings.cookie
    const jar: Array<Cookies.Cookie> = []
    // A removal repeats every attribute, or browsers keep the cookie.
    const add = (position: number, value: string, maxAge?: Duration.Duration, expires?: Date): void => {
      const options = { domain, path, secure, httpOnly, sameSite, partitioned, maxAge, expires }
      jar.push(rawCookie(chunkName(name, position), value, options))
    }
    const remove = (position: number): void => add(position, "", Duration.zero, new Date(0))

    if (notice === "Removal") remove(0)
    else {
      const { data, key, record, savedAt = 0 } = notice
      // Reckoned from the save where that was just now, so that two weeks is not a second short.
      const now = currentTime()
      const maxAge = Duration.millis(Math.max(0, record.expiresAt - (now - savedAt < 1000 ? savedAt : now)))
      for (const chunk of toChunks(key, cookieCapacity(settings))) {
        if (endsWithBrowser(data, settings.expiry)) add(jar.length, chunk)
        else add(jar.length, chunk, maxAge, new Date(record.expiresAt))
      }
    }
    // A session that has shrunk or ended leaves chunks behind in the browser.
    for (let position = jar.length; position < (records.inCookies ?? 0); position++) {
      if (headers["cookie"]?.includes(`${chunkName(name, position)}=`)) remove(position)
    }
    return withCookies(response, jar)
  }
}

const warned = new WeakSet<Store>()

const loopback = /^(([\w.-]+\.)?localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/i

const isPlainHttp = ({ headers, originalUrl, source }: Request): boolean =>
  !loopback.test(headers["host"] ?? "localhost") &&
  !originalUrl.startsWith("https:") &&
  !(source as { socket?: { encrypted?: boolean } }).socket?.encrypted &&
  !/^https|proto="?https/i.test(headers["x-forwarded-proto"] ?? headers["forwarded"] ?? "")

/** Warns, once for a store, of the commonest reason for a session that does not stick: a `Secure` cookie without HTTPS. */
export const warnIfPlainHttp = (store: Store, request: Request): Effect.Effect<void> => {
  if (!store.settings.cookie.secure || warned.has(store) || !isPlainHttp(request)) return Effect.void
  warned.add(store)
  return Effect.logWarning(
    "A Secure session cookie was sent over plain HTTP, where browsers drop it. This is fine behind a proxy that " +
      "ends TLS; otherwise serve HTTPS, or set SESSION_COOKIE_SECURE=false."
  )
}

const scheme = /^session(?: +|$)/i

/** Tests whether a request carries its key, or asks for one, in `Authorization`. */
export const usesHeader = (headers: Headers.Headers): boolean => scheme.test(headers["authorization"] ?? "")

// A response with a body prints its headers unredacted, and the server logs one with every failure.
const unprintable = (text: string): string =>
  ({ toString: () => text, toJSON: () => "<redacted>" }) as unknown as string

/** `Authorization: Session <key>` both ways, a header that Effect and most proxies already redact. */
export const authorization: Transport = {
  read: (_, { headers }) => [(headers["authorization"] ?? "").replace(scheme, "")].filter((key) => key !== ""),
  write: (_, __, response, notice) =>
    HttpServerResponse.setHeader(
      response,
      "authorization",
      notice === "Removal" ? "Session" : unprintable(`Session ${notice.key}`)
    )
}
