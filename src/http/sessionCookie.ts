// The key in a cookie, or in several when it is the session itself.
//
// A request with no cookie may come from a browser that has one, since `SameSite` holds it back from other sites'
// requests. A new anonymous key would then replace a login. So it goes in a second cookie, the guest cookie, which counts
// only where the main one leads nowhere.
import * as Cookies from "#effect/http/Cookies"
import type { HttpServerRequest as Request } from "#effect/http/HttpServerRequest"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import { tryDecode } from "../format/format.js"
import { isOpened } from "../records/records.js"
import { endsWithBrowser } from "../session/expiry.js"
import type { Stored } from "../session/found.js"
import { warnOnce } from "../session/logLimit.js"
import { cookieCapacity } from "../records/cookieRecords.js"
import type { CookieSettings } from "../settings/cookieSettings.js"
import type { Store } from "../store/service.js"
import { chunkName, cookieValues, fromChunks, hasCookie, toChunks } from "./cookieHeader.js"
import { earlierScopes } from "./earlierScopes.js"
import { isFromOwnOrigin } from "./socket.js"
import { type Presented, rawCookie, type Telling, type Transport } from "./transport.js"

const guestSuffix = ".guest"

const guestName = ({ name }: CookieSettings): string => name + guestSuffix

// Next.js percent-encodes the cookies that it sets. Of the characters in a sealed session, that changes only the colon.
const sealedIn = (header: string, name: string, first: string): string =>
  fromChunks(header, name, first).replaceAll("%3A", ":")

/** How many cookies a session may fill, if it can be its own cookie. During a move, that is for the old store to say. */
const maxChunks = (store: Store): number | undefined => (store.move?.from ?? store).records.inCookies

/** The keys under one cookie's name, last first. */
const keysIn = (store: Store, header: string, name: string): ReadonlyArray<string> => {
  const { records, settings } = store
  const values = cookieValues(header, name)
  const keys = maxChunks(store)
    ? values.slice(0, settings.limits.cookies).map((first) => sealedIn(header, name, first))
    : values
  return keys.length === 1 ? keys : [...new Set(keys)].filter(records.accepts).slice(0, settings.limits.cookies)
}

const guestKeyIn = (store: Store, header: string, cookie: CookieSettings): string | undefined =>
  header.includes(guestSuffix) ? keysIn(store, header, guestName(cookie))[0] : undefined

const withGuest = (keys: ReadonlyArray<string>, guestKey: string | undefined): Presented =>
  guestKey === undefined || keys.includes(guestKey) ? { keys } : { keys: [...keys, guestKey], guestKey }

const read = (store: Store, { headers }: Request): Presented => {
  const header = headers["cookie"] ?? ""
  const { move, settings } = store
  const keys = keysIn(store, header, settings.cookie.name)
  const guestKey = guestKeyIn(store, header, settings.cookie)
  if (move === undefined) return withGuest(keys, guestKey)

  const isOnlyInOther = (key: string): boolean => key !== guestKey && !keys.includes(key)
  const others = keysIn(store, header, move.otherCookie.name).filter(isOnlyInOther)
  const presented = withGuest([...keys, ...others], guestKey ?? guestKeyIn(store, header, move.otherCookie))
  return move.isPaused ? presented : { ...presented, inOldCookie: presented.keys.filter(isOnlyInOther) }
}

/** Tests for a request with which a browser would not have sent our cookie. */
const mayHideCookie = ({ sameSite }: CookieSettings, request: Request): boolean => {
  const site = request.headers["sec-fetch-site"]
  const isCrossSite = site === undefined ? !isFromOwnOrigin(request) : site === "cross-site"
  if (!isCrossSite || sameSite === "none") return false
  return sameSite === "strict" || (request.method !== "GET" && request.method !== "HEAD")
}

const attributesOf = (
  { domain, httpOnly, partitioned, path, sameSite, secure }: CookieSettings,
  maxAge?: Duration.Duration,
  expires?: Date
): Cookies.Cookie["options"] => ({ domain, path, secure, httpOnly, sameSite, partitioned, maxAge, expires })

// A removal repeats every attribute, or browsers keep the cookie.
const removal = (name: string, cookie: CookieSettings): Cookies.Cookie =>
  rawCookie(name, "", attributesOf(cookie, Duration.zero, new Date(0)))

/** The cookies that give a browser a session's key under a name. */
const chunksOf = (
  { now, settings }: Store,
  name: string,
  { data, key, record, savedAt = 0 }: Stored
): Array<Cookies.Cookie> => {
  // Reckoned from the save where that was just now, so that two weeks is not a second short.
  const time = now()
  const maxAge = Duration.millis(Math.max(0, record.expiresAt - (time - savedAt < 1000 ? savedAt : time)))
  const options = endsWithBrowser(data, settings.expiry)
    ? attributesOf(settings.cookie)
    : attributesOf(settings.cookie, maxAge, new Date(record.expiresAt))
  return toChunks(key, cookieCapacity(settings)).map((chunk, position) =>
    rawCookie(chunkName(name, position), chunk, options)
  )
}

/** Tests for a request whose browser may have a main cookie that it did not send. */
const mayHaveUnsentCookie = ({ move, settings }: Store, request: Request): boolean => {
  const cookies = move === undefined ? [settings.cookie] : [settings.cookie, move.otherCookie]
  const header = request.headers["cookie"] ?? ""
  return (
    cookies.some((cookie) => mayHideCookie(cookie, request)) && !cookies.some(({ name }) => hasCookie(header, name))
  )
}

/** Removes the chunks under a name that the request has, from a position on. */
const chunkRemovals = (
  store: Store,
  header: string,
  name: string,
  cookie: CookieSettings,
  from: number
): Array<Cookies.Cookie> =>
  Array.from({ length: (maxChunks(store) ?? 1) - from }, (_, i) => chunkName(name, from + i))
    .filter((chunk) => hasCookie(header, chunk))
    .map((chunk) => removal(chunk, cookie))

const cookiesFor = (store: Store, request: Request, { notice, startsOver }: Telling): Array<Cookies.Cookie> => {
  const { cookie } = store.settings
  const header = request.headers["cookie"] ?? ""
  const guest = guestName(cookie)
  const goesOn = notice !== "Removal" && !startsOver
  if (goesOn && mayHaveUnsentCookie(store, request)) return chunksOf(store, guest, notice)

  const jar = notice === "Removal" ? [removal(cookie.name, cookie)] : chunksOf(store, cookie.name, notice)
  // A session that has shrunk or ended leaves chunks behind in the browser.
  if (maxChunks(store) !== undefined) jar.push(...chunkRemovals(store, header, cookie.name, cookie, jar.length))
  if (!hasCookie(header, guest)) return jar

  // Beside a main session that goes on, the guest cookie stays for the sake of a form that was made with it.
  const guestStays = goesOn && hasCookie(header, cookie.name) && notice.key !== read(store, request).guestKey
  return guestStays ? jar : [...jar, ...chunkRemovals(store, header, guest, cookie, 0)]
}

/** Tests whether a browser would put one of these cookies in the other's place. */
export const isSameCookie = (a: CookieSettings, b: CookieSettings): boolean =>
  a.name === b.name && a.domain === b.domain && a.path === b.path && a.partitioned === b.partitioned

/** During a move, removes the other store's cookie, since the one that is being set or removed stands for it. */
const otherRemovals = (store: Store, request: Request): ReadonlyArray<Cookies.Cookie> => {
  const other = store.move?.otherCookie
  if (other === undefined || isSameCookie(other, store.settings.cookie)) return []
  const header = request.headers["cookie"] ?? ""
  return [other.name, guestName(other)].flatMap((name) => chunkRemovals(store, header, name, other, 0))
}

/** On the cookie engines, removes the copies of our cookie that an earlier `domain` or `path` has left. */
const strayRemovals = (
  store: Store,
  request: Request,
  { notice, startsOver }: Telling
): ReadonlyArray<Cookies.Cookie> => {
  const { records, settings } = store
  if (records.inCookies === undefined) return []
  const header = request.headers["cookie"] ?? ""
  const values = cookieValues(header, settings.cookie.name)
  if (values.length < (notice === "Removal" || startsOver ? 1 : 2)) return []
  // Another application on a parent domain may have a cookie of the same name.
  const isOurs = (first: string): boolean =>
    isOpened(tryDecode(records.format, sealedIn(header, settings.cookie.name, first)))
  const scopes = earlierScopes(settings.cookie, request)
  if (scopes.length === 0 || values.length > settings.limits.cookies || !values.every(isOurs)) return []
  return scopes.map((scope) => removal(settings.cookie.name, scope))
}

/** The key in a cookie. */
export const cookies: Transport = {
  read,
  write: (store, request, response, ending) => {
    let jar = response.cookies
    const strays = [...strayRemovals(store, request, ending), ...otherRemovals(store, request)]
    if (strays.length > 0) {
      // Effect 3 files cookies by name, so these need other labels. They go first, for clients that go by name alone too.
      const labelled = strays.map((stray, position) => [`${stray.name};${position}`, stray] as const)
      jar = Cookies.fromReadonlyRecord(Object.fromEntries([...labelled, ...Object.entries(jar.cookies)]))
    }
    return HttpServerResponse.replaceCookies(response, Cookies.setAllCookie(jar, cookiesFor(store, request, ending)))
  }
}

const loopback = /^(([\w.-]+\.)?localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/i

const isPlainHttp = ({ headers, originalUrl, source }: Request): boolean =>
  !loopback.test(headers["host"] ?? "localhost") &&
  !originalUrl.startsWith("https:") &&
  !(source as { socket?: { encrypted?: boolean } }).socket?.encrypted &&
  !/^https|proto="?https/i.test(headers["x-forwarded-proto"] ?? headers["forwarded"] ?? "")

/** Warns, once for a store, of the commonest reason for a session that does not stick: a `Secure` cookie without HTTPS. */
export const warnIfPlainHttp = (store: Store, request: Request): Effect.Effect<void> => {
  if (!store.settings.cookie.secure || !isPlainHttp(request)) return Effect.void
  return warnOnce(
    store,
    "A Secure session cookie was sent over plain HTTP, where browsers drop it. This is fine behind a proxy that " +
      "ends TLS; otherwise serve HTTPS, or set SESSION_COOKIE_SECURE=false."
  )
}
