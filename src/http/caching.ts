import * as HttpServerResponse from "#effect/http/HttpServerResponse"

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

/** Keeps a response that invites caching out of shared caches, which would hand its key to other visitors. */
export const keepPrivate = (response: Response): Response => {
  const header = response.headers["cache-control"]
  if (header === undefined) return response
  const kept = items(header).filter((item) => !/^(public$|private=)/i.test(item))
  const safe = kept.some((item) => /^(private|no-store)$/i.test(item))
  return HttpServerResponse.setHeader(response, "cache-control", (safe ? kept : ["private", ...kept]).join(", "))
}
