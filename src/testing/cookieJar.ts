// The cookies that a pretend browser holds for one site. It honours their names, paths and lifetimes.
import * as Cookies from "#effect/http/Cookies"
import * as Duration from "#effect/Duration"

/** A cookie as the browser keeps it. */
export interface KeptCookie {
  readonly name: string
  readonly value: string
  readonly path: string
  /** Epoch milliseconds, or nothing for a cookie that ends with the browser. */
  readonly expiresAt: number | undefined
}

/** Cookies in the order that they were set, including any that have expired since. */
export type Jar = ReadonlyArray<KeptCookie>

/** Browsers cut any longer lifetime down to 400 days. */
const longestLife = 400 * 24 * 60 * 60 * 1000

const expiryOf = ({ options }: Cookies.Cookie, now: number): number | undefined => {
  const asked = options?.maxAge === undefined ? options?.expires?.getTime() : now + Duration.toMillis(options.maxAge)
  return asked === undefined ? undefined : Math.min(asked, now + longestLife)
}

const directoryOf = ({ pathname }: URL): string => pathname.slice(0, pathname.lastIndexOf("/")) || "/"

const covers = (path: string, { pathname }: URL): boolean =>
  pathname === path || pathname.startsWith(path.endsWith("/") ? path : `${path}/`)

/** The cookies that have not expired. */
export const unexpired = (jar: Jar, now: number): Jar => jar.filter(({ expiresAt = Infinity }) => expiresAt > now)

/** The jar after the response to `url` has set its cookies. */
export const afterResponse = (jar: Jar, url: URL, response: Response, now: number): Jar => {
  const cookies = response.headers.getSetCookie().flatMap((line) => Object.values(Cookies.fromSetCookie(line).cookies))
  let kept = jar
  for (const cookie of cookies) {
    const { name, valueEncoded } = cookie
    const path = cookie.options?.path ?? directoryOf(url)
    const others = kept.filter((other) => other.name !== name || other.path !== path)
    kept = [...others, { name, value: valueEncoded, path, expiresAt: expiryOf(cookie, now) }]
  }
  return unexpired(kept, now)
}

/** The `Cookie` header for a request to `url`. Longer paths come first, as in browsers. */
export const headerFor = (jar: Jar, url: URL, now: number): string =>
  unexpired(jar, now)
    .filter(({ path }) => covers(path, url))
    .sort((a, b) => b.path.length - a.path.length)
    .map(({ name, value }) => `${name}=${value}`)
    .join("; ")
