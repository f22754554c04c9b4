// How a key travels between client and server. The `Authorization` header is here, and the cookie in sessionCookie.ts.
import * as Cookies from "#effect/http/Cookies"
import type * as Headers from "#effect/http/Headers"
import type * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import type { Ending } from "../request/request.js"
import type { Stored } from "../session/found.js"
import type { Store } from "../store/service.js"

type Request = HttpServerRequest.HttpServerRequest
type Response = HttpServerResponse.HttpServerResponse

/** The keys that a request presents. */
export interface Presented {
  /** Those worth looking up, best first. */
  readonly keys: ReadonlyArray<string>
  /** The last of them, if it came in the guest cookie. */
  readonly guestKey?: string | undefined
  /** Those that came only in the cookie that a move is replacing. */
  readonly inOldCookie?: ReadonlyArray<string>
}

/** The ending of a request whose response has something to tell the client. */
export type Telling = Ending & { readonly notice: Stored | "Removal" }

/** How a key travels between client and server. */
export interface Transport {
  readonly read: (store: Store, request: Request) => Presented
  readonly write: (store: Store, request: Request, response: Response, ending: Telling) => Response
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

/** A cookie whose value is sent as it is, and kept out of logs. */
export const rawCookie = (name: string, text: string, options: Cookies.Cookie["options"]): Cookies.Cookie =>
  new RawCookie(name, text, options) as unknown as Cookies.Cookie

/** Sets a cookie other than the session's, whose value is kept out of logs in the same way. */
export const addCookie = (
  response: Response,
  name: string,
  value: string,
  options: Cookies.Cookie["options"]
): Response =>
  HttpServerResponse.replaceCookies(response, Cookies.setCookie(response.cookies, rawCookie(name, value, options)))

const scheme = /^session(?: +|$)/i

/** Tests whether a request carries its key, or asks for one, in `Authorization`. */
export const usesHeader = (headers: Headers.Headers): boolean => scheme.test(headers["authorization"] ?? "")

// A response with a body prints its headers unredacted, and the server logs one with every failure.
const unprintable = (text: string): string =>
  ({ toString: () => text, toJSON: () => "<redacted>" }) as unknown as string

/** `Authorization: Session <key>` both ways, a header that Effect and most proxies already redact. */
export const authorization: Transport = {
  read: (_, { headers }) => ({
    keys: [(headers["authorization"] ?? "").replace(scheme, "")].filter((key) => key !== "")
  }),
  write: (_, __, response, { notice }) =>
    HttpServerResponse.setHeader(
      response,
      "authorization",
      notice === "Removal" ? "Session" : unprintable(`Session ${notice.key}`)
    )
}
