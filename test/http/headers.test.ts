// What we read from a request's headers, and what we put in a response's.
import { Effect, expect, HttpServerResponse, it } from "#test/effect"
import { CurrentSession } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { site } from "../support/http.js"

it.effect("a cookie whose name only looks like ours is not ours", () =>
  Effect.gen(function* () {
    const { browser } = yield* site(MemoryStore.layer())
    const cookieOf = (owner) =>
      Effect.map(browser()(CurrentSession.set("owner", owner)), ({ cookies }) => cookies[0].value)
    const ours = yield* cookieOf("visitor")
    const planted = yield* cookieOf("subdomain")
    for (const name of [`\xa0__Host-sessionid`, `__Host-sessionid\xa0`]) {
      const cookie = `a=b;\t __Host-sessionid = ${ours} ; ${name}=${planted}`
      expect((yield* browser()(CurrentSession.values, { headers: { cookie } })).body).toEqual(["visitor"])
    }
  })
)

it.effect.each([
  [{}, { "cache-control": "private" }],
  [{ expires: "Fri, 01 Jan 2100 00:00:00 GMT" }, { "cache-control": "private" }],
  [{ "last-modified": "Mon, 01 Jan 2001 00:00:00 GMT" }, { "cache-control": "private" }],
  [{ "cdn-cache-control": "max-age=600" }, { "cdn-cache-control": "no-store" }],
  [{ "cloudflare-cdn-cache-control": "public" }, { "cloudflare-cdn-cache-control": "no-store" }],
  [{ "surrogate-control": 'max-age=600, content="ESI/1.0"' }, { "surrogate-control": 'no-store, content="ESI/1.0"' }]
])("a response that carries a key stays out of shared caches: %j", ([headers, expected]) =>
  Effect.gen(function* () {
    const visit = (yield* site(MemoryStore.layer())).browser()
    const response = HttpServerResponse.empty({ headers })
    const written = yield* visit(Effect.as(CurrentSession.set("a", 1), response))
    const read = yield* visit(Effect.as(CurrentSession.get("a"), response))
    expect(Object.fromEntries(written.headers)).toMatchObject(expected)
    expect(Object.fromEntries(read.headers)).toMatchObject(headers)
  })
)
