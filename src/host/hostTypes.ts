// What another framework gives `SessionHost.run`. The Node types are spelled out, so that no runtime needs Node's own.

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
