// The domains and paths that our cookie may have had before a deploy changed them.
//
// A browser keeps a cookie for each domain and path, and does not say which it is sending. Where the cookie is the
// session, one that a logout leaves behind is still a login. So it is removed from every place that it could be in.
import type { HttpServerRequest } from "#effect/http/HttpServerRequest"
import type { CookieSettings } from "../settings/cookieSettings.js"

/** Each of these lists is kept short, because proxies limit the size of a response's headers. */
const depth = 2

/** The host and the domains above it, but for a top-level one. An address has none. */
const domainsOf = ({ headers }: HttpServerRequest): ReadonlyArray<string> => {
  const host = /^([a-z\d.-]{1,253})(:\d+)?$/.exec(
    (headers["x-forwarded-host"] ?? headers["host"] ?? "").toLowerCase()
  )?.[1]
  const labels = host === undefined || /^[\d.]+$/.test(host) ? [] : host.split(".")
  return labels
    .slice(0, -1)
    .slice(0, depth + 1)
    .map((_, first) => labels.slice(first).join("."))
}

/** The directories above the request's path, with and without their last slash. */
const pathsOf = ({ originalUrl }: HttpServerRequest): ReadonlyArray<string> => {
  const path = originalUrl.replace(/^\w+:\/\/[^/]*/, "").replace(/[?#].*/s, "")
  const directories = path.split("/").slice(1, -1).slice(0, depth)
  const paths = directories.map((_, last) => `/${directories.slice(0, last + 1).join("/")}`)
  return paths.filter((path) => /^[\w/.~%-]{2,100}$/.test(path)).flatMap((path) => [path, `${path}/`])
}

/** The cookie with each other domain and path under which this request could have carried it. */
export const earlierScopes = (cookie: CookieSettings, request: HttpServerRequest): ReadonlyArray<CookieSettings> => {
  if (/^__host-/i.test(cookie.name)) return []
  const own = cookie.domain?.replace(/^\./, "").toLowerCase()
  const domains = new Set([undefined, own, ...domainsOf(request)])
  const paths = new Set(["/", cookie.path, ...pathsOf(request)])
  return [...domains]
    .flatMap((domain) => [...paths].map((path) => ({ ...cookie, domain, path })))
    .filter(({ domain, path }) => domain !== own || path !== cookie.path)
}
