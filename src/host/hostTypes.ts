// What another framework gives `SessionHost`, and gets. The Node types are spelled out, so that no runtime needs Node's own.
import type { HttpServerRequest } from "#effect/http/HttpServerRequest"
import type * as Effect from "#effect/Effect"
import type { ManagedRuntime } from "effect/ManagedRuntime"
import type { CurrentSession } from "../request/service.js"

/** The parts of Node's `IncomingMessage`, or of Express's `req`, that a session needs. */
export interface NodeRequest {
  readonly method?: string | undefined
  readonly url?: string | undefined
  readonly originalUrl?: string | undefined
  readonly headers: Readonly<Record<string, string | ReadonlyArray<string> | undefined>>
  readonly socket?: object | undefined
}

/** The parts of Node's `ServerResponse`, or of Express's `res`, that a session needs. */
export interface NodeResponse {
  readonly headersSent: boolean
  getHeaders(): Readonly<Record<string, string | number | ReadonlyArray<string> | undefined>>
  setHeader(name: string, value: string | Array<string>): unknown
}

/** A cookie's attributes, as Next.js and SvelteKit take them. */
export interface CookieAttributes {
  readonly path: string
  readonly secure: boolean
  readonly httpOnly: boolean
  readonly domain?: string
  readonly sameSite?: "lax" | "strict" | "none"
  readonly partitioned?: boolean
  /** In seconds. It is 0 for a removal, and absent for a cookie that ends with the browser. */
  readonly maxAge?: number
  readonly expires?: Date
}

/** A framework that shows its request, and the headers of the response to come. */
export interface HeaderHost {
  readonly request: Request | NodeRequest
  /** Gets `Set-Cookie`, `Vary` and `Cache-Control`, merged with what it holds already. */
  readonly response: Headers | NodeResponse
}

/** A framework that reads and writes cookies itself. */
export interface CookieHost {
  /** Gives all of the request's cookies, since a session may take several. */
  readonly getCookies: () => ReadonlyArray<{ readonly name: string; readonly value: string }>
  /** Sets a cookie. Default: none, so that a change which needs a cookie fails with `HeadersSent`. */
  readonly setCookie?: ((name: string, value: string, attributes: CookieAttributes) => unknown) | undefined
  /** The request, for the guards. Default: none, so that `Csrf.guard` refuses and a login's `next` is `/`. */
  readonly request?: Request | NodeRequest | undefined
}

/** The way to one request's cookies in another framework. */
export type Host = HeaderHost | CookieHost

/** A web `Request`, or a framework's event that holds one. An event's `url` is what a guard gives the login page. */
export type WebRequest = Request | { readonly request: Request; readonly url?: URL | string | undefined }

/** A request's cookies, as Next.js gives them. */
export interface Jar {
  getAll(): ReadonlyArray<{ readonly name: string; readonly value: string }>
  set(name: string, value: string, attributes: CookieAttributes): unknown
  delete(name: string): unknown
}

/** Next.js's `NextResponse.next`, which hands a request on to its page. */
export type NextHandler = (init: { readonly request: { readonly headers: Headers } }) => Response

/** What `SessionHost.make` needs to know of a framework. `R` is what its Layer provides. */
export interface Options<R = never> {
  /** Gives, or throws, the framework's own redirect. Default: the error is thrown, and `web` or `node` answers for it. */
  readonly redirect?: ((location: string) => unknown) | undefined
  /** The same for an error whose status is 400 or more, so that the framework shows its own page. Default: as above. */
  readonly error?: ((status: number, text: string) => unknown) | undefined
  /** Next.js's `cookies`, for calls that neither `web` nor `node` surrounds. Default: such a call is refused. */
  readonly cookies?: (() => Promise<Jar>) | undefined
  /** Next.js's `headers`, which goes with `cookies`. Default: none. */
  readonly headers?: (() => Promise<Headers>) | undefined
  /**
   * What server components would need a cookie for, such as `Csrf.token`. It runs in `proxy`, and after each action
   * that changes the session. Default: nothing.
   */
  readonly prepare?: Effect.Effect<unknown, unknown, R | CurrentSession | HttpServerRequest> | undefined
}

/** A process's sessions. `R` is what their Layer provides. */
export interface Sessions<R> {
  /**
   * Runs an effect with the session of the current request. Under `node`, pass that `request` too. The promise rejects
   * with the effect's own error or defect, or with what `redirect` or `error` makes of it.
   */
  readonly run: <A, E>(
    effect: Effect.Effect<A, E, R | CurrentSession | HttpServerRequest>,
    request?: object
  ) => Promise<A>
  /** Surrounds a function that answers a web request. It commits when that has answered, and adds our headers. */
  readonly web: (request: WebRequest, next: () => Response | Promise<Response>) => Promise<Response>
  /** A middleware for Node's request and response. It commits before the first byte is sent, and adds our headers. */
  readonly node: (request: NodeRequest, response: NodeResponse, next: () => void) => void
  /** Makes Next.js's proxy from `NextResponse.next`. It extends the session and runs `prepare`, before the page. */
  readonly proxy: (next: NextHandler) => (request: Request) => Promise<Response>
  /** Gives the runtime, for effects outside a request. It is built now, if no request has needed it yet. */
  readonly runtime: () => Promise<ManagedRuntime<R, unknown>>
  /** Closes the runtime, as the process shuts down. */
  readonly dispose: () => Promise<void>
}
