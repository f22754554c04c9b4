import { Effect, expect, it } from "#test/effect"
import { Csrf } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { once } from "node:events"
import { get } from "node:http"
import { site, withLogs } from "../support/http.js"

// By default nginx sends the upstream's address as `Host`, and a handshake may have no `Sec-Fetch-Site`.
const handshake = (url) =>
  Effect.promise(async () => {
    const headers = { origin: "https://shop.example", upgrade: "websocket" }
    const [response] = await once(get(url, { headers, agent: false }), "response")
    response.resume()
    return response.statusCode
  })

it.effect("a handshake that is refused behind a proxy is logged with the option that admits it", () =>
  withLogs(function* (lines) {
    const { urlFor } = yield* site(MemoryStore.layer())
    const refusals = () => lines.filter((line) => line.includes("Csrf.guard"))
    expect(yield* handshake(urlFor(Csrf.guard({ trustedOrigins: ["https://shop.example"] })(Effect.void)))).toBe(200)
    expect(refusals()).toEqual([])
    expect(yield* handshake(urlFor(Csrf.guard()(Effect.void)))).toBe(403)
    expect(refusals()).toEqual([expect.stringMatching(/https:\/\/shop\.example.*127\.0\.0\.1.*trustedOrigins/)])
  })
)
