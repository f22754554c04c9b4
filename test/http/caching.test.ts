// Responses that a cache, or the browser's own look-ahead, must not take for the visitor's.
import { Effect, expect, HttpServerResponse, it, Layer, Schema } from "#test/effect"
import { CurrentSession, Flash, NamedSession } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { addToCart, Cart, shop } from "../support/shop.js"

const cacheControl = (response) => Effect.map(response, ({ headers }) => headers.get("cache-control"))

it.effect("a page that reads the session is private, unless its handler says otherwise", () =>
  Effect.gen(function* () {
    const visit = yield* (yield* shop()).visitor(addToCart("tea"))
    const shared = HttpServerResponse.empty({ headers: { "cache-control": "public, max-age=60" } })
    const pages = [CurrentSession.get(Cart), Effect.as(CurrentSession.get(Cart), shared), Effect.void]
    expect(yield* Effect.forEach(pages, (page) => cacheControl(visit(page)))).toEqual([
      "private",
      "public, max-age=60",
      null
    ])
  })
)

it.effect("a guarded page is not stored, though a named session's middleware answers first", () =>
  Effect.gen(function* () {
    const { auth, login, visitor } = yield* shop()
    const Extra = NamedSession.make("extra")
    const store = yield* Layer.build(Extra.layer(MemoryStore.layer({ namespace: "extra" })))
    const visit = yield* visitor(login("ada"))
    for (const use of [CurrentSession.keys, addToCart("tea")]) {
      const page = Effect.as(Effect.andThen(auth.requireUser(), Extra.use(use)), HttpServerResponse.empty())
      expect(yield* cacheControl(visit(Effect.provide(Extra.middleware()(page), store)))).toBe("no-store")
    }
  })
)

it.effect.each([
  [{ "sec-purpose": "prefetch" }],
  [{ "sec-purpose": "prefetch;prerender" }],
  [{ purpose: "prefetch" }],
  [{ "next-router-prefetch": "1" }]
])("a request with %j leaves the flash messages for the real page", ([headers]) =>
  Effect.gen(function* () {
    const Notices = Flash.make("notices", Schema.String)
    const visit = yield* (yield* shop()).visitor(Notices.add("Saved."))
    expect([(yield* visit(Notices.take, { headers })).body, (yield* visit(Notices.take)).body]).toEqual([
      [],
      ["Saved."]
    ])
  })
)
