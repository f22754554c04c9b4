// Requests with the headers that a browser adds when one of the site's own pages sends them.

/** A relative URL is on this site, which is served over HTTPS so that `Secure` cookies are at home there. */
const site = "https://localhost"

/** Builds a request. Headers that `init` gives are kept, and another site's `origin` makes it a cross-site request. */
export const pageRequest = (url: string = "/", init: RequestInit = {}): Request => {
  const address = new URL(url, site)
  const request = new Request(address, init)
  const { headers, method } = request
  if (!headers.has("host")) headers.set("host", address.host)
  if (!headers.has("origin") && method !== "GET" && method !== "HEAD") headers.set("origin", address.origin)
  const isOwn = (headers.get("origin") ?? address.origin) === address.origin
  if (!headers.has("sec-fetch-site")) headers.set("sec-fetch-site", isOwn ? "same-origin" : "cross-site")
  return request
}
