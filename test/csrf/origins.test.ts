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

const post = (origin) => ({ method: "POST", headers: { origin, "sec-fetch-site": "cross-site" } })

it.effect.each([["capacitor://localhost"], ["tauri://localhost"], ["chrome-extension://abcdefghijklmnop"]])(
  "%s can be trusted, and that admits no other origin",
  ([origin]) =>
    withLogs(function* () {
      const visit = (yield* site(MemoryStore.layer())).browser()
      const guarded = Csrf.guard({ trustedOrigins: [origin] })(Effect.void)
      const senders = [origin, "null", "ionic://localhost", `${origin}.example`, "https://localhost"]
      const answers = yield* Effect.forEach(senders, (sender) => visit(guarded, post(sender)))
      expect(answers.map(({ status }) => status)).toEqual([200, 403, 403, 403, 403])
    })
)

it.each(["null", "file://", "data:text/html,a", "tauri://localhost/page", "app://*"])(
  "%s cannot be trusted",
  (origin) => expect(() => Csrf.guard({ trustedOrigins: [origin] })).toThrow(/trustedOrigins/)
)

it.effect("an origin that cannot be trusted is not given that as its cure", () =>
  withLogs(function* (lines) {
    yield* (yield* site(MemoryStore.layer())).browser()(Csrf.guard()(Effect.void), post("null"))
    expect(lines.filter((line) => line.includes("Csrf.guard"))).toEqual([expect.not.stringContaining("trustedOrigins")])
  })
)

it.effect("refusals do not flood the log", () =>
  withLogs(function* (lines) {
    const visit = (yield* site(MemoryStore.layer())).browser()
    const guarded = Csrf.guard()(Effect.void)
    for (let n = 0; n < 30; n++) yield* visit(guarded, post(`https://${n}.example`))
    expect(lines.filter((line) => line.includes("Csrf.guard")).length).toBe(20)
  })
)
