// The headers that keep one visitor's response from being served to another.
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import { processWide } from "../session/bundled.js"

type Response = HttpServerResponse.HttpServerResponse

// Commas inside quotes, as in private="a, b", do not separate items.
const items = (header: string): Array<string> =>
  (header.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((item) => item.trim()).filter((item) => item !== "")

/** Adds a header's name to `Vary`, unless it is covered. */
export const varyOn = (response: Response, name: string): Response => {
  const vary = response.headers["vary"]
  if (vary === undefined) return HttpServerResponse.setHeader(response, "vary", name)
  const present = items(vary)
  const covered = present.some((item) => item === "*" || item.toLowerCase() === name.toLowerCase())
  return covered ? response : HttpServerResponse.setHeader(response, "vary", [...present, name].join(", "))
}

/** Gives a response a `Cache-Control`, unless its handler chose one. */
export const withDefaultPolicy = (response: Response, policy: "private" | "no-store"): Response =>
  "cache-control" in response.headers ? response : HttpServerResponse.setHeader(response, "cache-control", policy)

/**
 * The platform's requests that have passed a guard. Their responses are not stored at all, or the browser's Back button
 * would show them after a logout. This is kept for the request, because each of its sessions may be the first to answer.
 */
export const guardedRequests: WeakSet<object> = processWide("guardedRequests", () => new WeakSet())

const privately = (header: string): string => {
  const kept = items(header).filter((item) => !/^(public$|private=)/i.test(item))
  const safe = kept.some((item) => /^(private|no-store)$/i.test(item))
  return (safe ? kept : ["private", ...kept]).join(", ")
}

/** Tests for a header that a CDN obeys in place of `Cache-Control`, such as `Cloudflare-CDN-Cache-Control`. */
const isForCdn = (name: string): boolean => name.endsWith("cdn-cache-control") || name === "surrogate-control"

// `content=` asks the CDN to process the page, as with ESI, and says nothing about storing it.
const unstored = (header: string): string =>
  ["no-store", ...items(header).filter((item) => /^content=/i.test(item))].join(", ")

/**
 * Keeps a response out of shared caches, which would hand its key to other visitors. Even one with no `Cache-Control`
 * needs this, since a cache may go by `Expires`, by `Last-Modified` or by its own defaults.
 */
export const keepPrivate = (response: Response): Response => {
  const given = response.headers["cache-control"]
  const policy = !given || given === "private" ? "private" : privately(given)
  let result = policy === given ? response : HttpServerResponse.setHeader(response, "cache-control", policy)
  for (const name of Object.keys(response.headers)) {
    if (isForCdn(name)) result = HttpServerResponse.setHeader(result, name, unstored(response.headers[name] ?? ""))
  }
  return result
}
