// Hands the cookies and headers that the middleware would have sent to another framework.
import * as Cookies from "#effect/http/Cookies"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Duration from "#effect/Duration"
import type { ServerResponse } from "node:http"
import type { CookieAttributes, CookieHost, HeaderHost } from "./hostTypes.js"

type Response = HttpServerResponse.HttpServerResponse
type Target = HeaderHost["response"]
type Outgoing = CookieHost | Pick<HeaderHost, "response">

/** Tests for the web's `Headers`. Some frameworks have a class of their own for it, so `instanceof` would not do. */
export const isWebHeaders = (headers: object): headers is Headers =>
  "get" in headers && typeof headers.get === "function" && !("setHeader" in headers)

/** The name in a `Set-Cookie` line, or in one pair of a `Cookie` header. */
export const nameIn = (line: string): string => line.replace(/=.*/s, "").trim()

/** The `Set-Cookie` lines that a response has so far. */
export const cookieLinesOf = (target: Target): ReadonlyArray<string> =>
  isWebHeaders(target) ? target.getSetCookie() : [target.getHeaders()["set-cookie"] ?? []].flat().map(String)

/** Tests whether the host can still give the client a cookie. */
export const takesCookies = (host: Outgoing): boolean => {
  if ("getCookies" in host) return host.setCookie !== undefined
  return isWebHeaders(host.response) || !host.response.headersSent
}

/** An empty response with the headers that the host has so far, for the session's to be merged with. */
export const responseOf = (host: Outgoing): Response => {
  if ("getCookies" in host) return HttpServerResponse.empty()
  const entries = isWebHeaders(host.response) ? [...host.response] : Object.entries(host.response.getHeaders())
  const headers = Object.fromEntries(entries.map(([name, value]) => [name, String(value)]))
  return HttpServerResponse.empty({ headers })
}

const attributesOf = ({ options = {} }: Cookies.Cookie): CookieAttributes => {
  const { domain, expires, httpOnly = false, maxAge, partitioned, path = "/", sameSite, secure = false } = options
  return {
    path,
    secure,
    httpOnly,
    ...(domain !== undefined && { domain }),
    ...(sameSite !== undefined && { sameSite }),
    ...(partitioned === true && { partitioned }),
    ...(Duration.isDuration(maxAge) && { maxAge: Math.trunc(Duration.toSeconds(maxAge)) }),
    ...(expires !== undefined && { expires })
  }
}

const setHeader = (target: Target, name: string, value: string): void => {
  if (isWebHeaders(target)) target.set(name, value)
  else target.setHeader(name, value)
}

const addCookieLines = (target: Target, added: ReadonlyArray<string>): void => {
  const replaced = new Set(added.map(nameIn))
  const lines = [...cookieLinesOf(target).filter((line) => !replaced.has(nameIn(line))), ...added]
  if (isWebHeaders(target)) {
    target.delete("set-cookie")
    for (const line of lines) target.append("set-cookie", line)
  } else {
    target.setHeader("set-cookie", lines)
  }
}

/** Gives the host what `after` has and `before` did not. */
export const handOver = (host: Outgoing, before: Response, after: Response): void => {
  if ("getCookies" in host) {
    // A cookie's `value` is redacted, so that it stays out of logs.
    for (const cookie of Object.values(after.cookies.cookies)) {
      host.setCookie?.(cookie.name, cookie.valueEncoded, attributesOf(cookie))
    }
    return
  }
  for (const [name, value] of Object.entries(after.headers)) {
    if (value !== before.headers[name]) setHeader(host.response, name, value)
  }
  const added = Cookies.toSetCookieHeaders(after.cookies)
  if (added.length > 0) addCookieLines(host.response, added)
}

// The rest describe the answer that is being replaced. These let a page on another origin read the new one.
const outlivesAnswer = /^(set-cookie|vary|access-control-.*)$/

/** Gives a response the headers of the one that replaces it. */
export const replaceHeaders = (target: Target, replacement: Response): void => {
  for (const name of Object.keys(responseOf({ response: target }).headers)) {
    if (outlivesAnswer.test(name)) continue
    if (isWebHeaders(target)) target.delete(name)
    else (target as unknown as Pick<ServerResponse, "removeHeader">).removeHeader(name)
  }
  for (const [name, value] of Object.entries(replacement.headers)) if (name !== "vary") setHeader(target, name, value)
}
