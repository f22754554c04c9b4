// The middleware behaves the same wherever it is placed. Each version of Effect has its own list of places.
import {
  describe,
  Effect,
  expect,
  HttpEffect,
  HttpMiddleware,
  HttpServer,
  HttpServerResponse,
  it,
  Latch,
  Layer,
  Schema,
  Stream
} from "#test/effect"
import { placements } from "#test/placements"
import { CurrentSession, Session, SessionMiddleware } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { fetchWith, listen } from "../support/http.js"

const Count = Session.field("count", Schema.Number, { default: () => 0 })
const count = CurrentSession.update(Count, (n) => n + 1)
const sessions = SessionMiddleware.make()

describe.each(Object.entries(placements))("%s", (_, place) => {
  const start = Effect.gen(function* () {
    const state = { handler: undefined, down: false }
    const removed = yield* Latch.make()
    const driver = intercept(newDriver(), (name, call) =>
      state.down ? Effect.fail("down") : Effect.tap(call, name === "remove" ? removed.open : Effect.void)
    )
    const url = yield* listen(Layer.provide(place(Effect.suspend(() => state.handler)), engineOver(driver)))
    const jar = new Map()
    const visit = (handler, init) =>
      Effect.promise(() => ((state.handler = handler), fetchWith(jar, url, init).catch((error) => error)))
    const stored = Effect.map(
      visit(Effect.map(CurrentSession.get(Count), HttpServerResponse.jsonUnsafe)),
      ({ body }) => body
    )
    return { state, visit, stored, removed }
  })
  const ok = HttpServerResponse.text("ok")

  it.live.each([
    ["a success", Effect.succeed(ok), 200, 1],
    ["a stream", Effect.succeed(HttpServerResponse.stream(Stream.make(new Uint8Array([1])))), 200, 1],
    ["a failure that responds", Effect.fail(HttpServerResponse.redirect("/")), 302, 1],
    ["a typed error", Effect.fail(new Error("typed")), 500, 0],
    ["a defect", Effect.die("defect"), 500, 0],
    ["a 503", Effect.succeed(HttpServerResponse.empty({ status: 503 })), 503, 0]
  ])("%s", ([, outcome, status, saved]) =>
    Effect.gen(function* () {
      const { stored, visit } = yield* start
      const response = yield* visit(Effect.andThen(count, outcome))
      expect([response.status, response.cookies.length, response.headers.get("vary"), yield* stored]).toEqual([
        status,
        saved,
        "Cookie",
        saved
      ])
    })
  )

  it.live("commits once when a stream breaks", () =>
    Effect.gen(function* () {
      const { stored, visit } = yield* start
      yield* visit(Effect.as(count, ok))
      yield* visit(
        Effect.as(
          count,
          HttpServerResponse.stream(Stream.concat(Stream.make(new Uint8Array([1])), Stream.fail("broken")))
        )
      )
      expect(yield* stored).toBe(2)
    })
  )

  it.live("answers 503 with no cookie when the load or the commit fails", () =>
    Effect.gen(function* () {
      const { state, stored, visit } = yield* start
      yield* visit(Effect.as(count, ok))
      const failedCommit = yield* visit(
        Effect.as(
          Effect.map(count, () => (state.down = true)),
          ok
        )
      )
      const failedLoad = yield* visit(Effect.as(count, ok))
      state.down = false
      expect([failedCommit.status, failedCommit.cookies, failedLoad.status, failedLoad.cookies, yield* stored]).toEqual(
        [503, [], 503, [], 1]
      )
    })
  )

  it.live("on a disconnect, drops a write and carries out a flush", () =>
    Effect.gen(function* () {
      const { removed, stored, visit } = yield* start
      const abandon = (change) =>
        Effect.gen(function* () {
          const [abort, interrupted] = [new AbortController(), yield* Latch.make()]
          const hang = Effect.onInterrupt(
            Effect.andThen(
              Effect.sync(() => abort.abort()),
              Effect.never
            ),
            () => interrupted.open
          )
          yield* visit(Effect.andThen(change, hang), { signal: abort.signal })
          yield* interrupted.await
        })
      yield* visit(Effect.as(count, ok))
      yield* abandon(count)
      expect(yield* stored).toBe(1)
      yield* abandon(CurrentSession.flush)
      yield* removed.await
      expect(yield* stored).toBe(0)
    })
  )
})

it.each([
  ["around the app", (app) => [sessions(app)]],
  ["as its middleware", (app) => [app, { middleware: sessions }]]
])("in toWebHandler, %s", async (_, place) => {
  const [app, options] = place(Effect.map(count, HttpServerResponse.jsonUnsafe))
  const { dispose, handler } = HttpEffect.toWebHandlerLayer(app, MemoryStore.layer(), options)
  const first = await handler(new Request("https://localhost/"))
  const second = await handler(
    new Request("https://localhost/", { headers: { cookie: first.headers.get("set-cookie").split(";")[0] } })
  )
  expect([await first.json(), await second.json()]).toEqual([1, 2])
  await dispose()
})

it.live("saves when a serve-level middleware answers without the app", () =>
  Effect.gen(function* () {
    const answer = () => sessions(Effect.map(count, HttpServerResponse.jsonUnsafe))
    const [url, jar] = [
      yield* listen(Layer.provide(HttpServer.serve(Effect.never, answer), MemoryStore.layer())),
      new Map()
    ]
    const visit = Effect.promise(() => fetchWith(jar, url))
    expect([(yield* visit).body, (yield* visit).body]).toEqual([1, 2])
  })
)

const cors = HttpMiddleware.cors({ allowedOrigins: ["https://a.example", "https://b.example"] })
it.live.each([
  ["inside", (app) => sessions(cors(app))],
  ["outside", (app) => cors(sessions(app))]
])("keeps Vary whole with CORS %s", ([, place]) =>
  Effect.gen(function* () {
    const url = yield* listen(
      Layer.provide(HttpServer.serve(place(Effect.map(count, HttpServerResponse.jsonUnsafe))), MemoryStore.layer())
    )
    const { headers } = yield* Effect.promise(() =>
      fetchWith(new Map(), url, { headers: { origin: "https://a.example" } })
    )
    expect(headers.get("vary").split(", ").sort()).toEqual(["Cookie", "Origin"])
  })
)
