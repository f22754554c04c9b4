// Turns another framework's request into Effect's, which the middleware's parts and the guards read.
import * as HttpHeaders from "#effect/http/Headers"
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import type { CookieHost, Host, NodeRequest } from "./hostTypes.js"
import { cookieLinesOf, isWebHeaders, nameIn } from "./outgoing.js"

type ServerRequest = HttpServerRequest.HttpServerRequest

const isWebRequest = (request: Request | NodeRequest): request is Request => isWebHeaders(request.headers)

/** The request with no body, which stays with the framework. */
const fromNode = ({ headers, method = "GET", originalUrl, socket, url }: NodeRequest): ServerRequest => {
  const scheme = socket !== undefined && "encrypted" in socket ? "https" : "http"
  const target = originalUrl ?? url ?? "/"
  // The host is left to its header, because a client may send one that fits no URL.
  const address = `${scheme}://localhost${target.startsWith("/") ? target : "/"}`
  // A web `Request` cannot have these methods, so they count as unsafe ones.
  const allowed = method === "TRACE" || method === "CONNECT" ? "POST" : method
  return HttpServerRequest.fromWeb(new Request(address, { method: allowed })).modify({
    headers: HttpHeaders.fromInput({ host: headers[":authority"], ...headers })
  })
}

/** Stands in where a framework shows only cookies. Its origin is unknown, so `Csrf.guard` must not let it through. */
const unknownRequest: NodeRequest = { method: "POST", headers: { "sec-fetch-site": "unknown" } }

// A framework decodes cookies, so a sibling subdomain's could hold a ";" and then a cookie that passes for ours.
const fromGetter = ({ getCookies }: CookieHost): string =>
  getCookies()
    .filter(({ name, value }) => !/[;=]/.test(name) && !value.includes(";"))
    .map(({ name, value }) => `${name}=${value}`)
    .join("; ")

/** The cookies as they will be after the response, so that a second `run` in one request goes on from the first. */
export const cookiesAfter = (header: string, lines: ReadonlyArray<string>): string => {
  if (lines.length === 0) return header
  const replaced = new Set(lines.map(nameIn))
  const kept = header.split(";").filter((pair) => !replaced.has(nameIn(pair)))
  return [...kept, ...lines.map((line) => line.split(";", 1)[0])].join(";")
}

/** The host's request, with the cookies that the session is to be found in. */
export const requestOf = (host: Host): ServerRequest => {
  const given = host.request ?? unknownRequest
  const request = isWebRequest(given) ? HttpServerRequest.fromWeb(given) : fromNode(given)
  const cookie =
    "getCookies" in host
      ? fromGetter(host)
      : cookiesAfter(request.headers["cookie"] ?? "", cookieLinesOf(host.response))
  return request.modify({ headers: HttpHeaders.set(request.headers, "cookie", cookie) })
}
