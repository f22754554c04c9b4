import {
  FetchHttpClient,
  HttpApi,
  HttpApiBuilder,
  HttpApiEndpoint,
  HttpApiGroup,
  HttpApiMiddleware,
  HttpApp,
  HttpLayerRouter,
  HttpMiddleware,
  HttpRouter,
  HttpServer,
  HttpServerResponse,
  OpenApi
} from "@effect/platform"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "@effect/rpc"
import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schema, Stream } from "effect"
import { Auth, CurrentSession, Session, SessionApi, SessionMiddleware } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { fetchWith, listen } from "../support/http.js"

const Count = Session.field("count", Schema.Number, { default: () => 0 })
const count = CurrentSession.update(Count, (n) => n + 1)
const sessions = SessionMiddleware.make()

// Each placement serves one handler at "/", given the engine, and gives its address.
const served = (make) => (handler, engine) => listen(Layer.provide(make(handler), engine))
const routed = (handler) => HttpRouter.get(HttpRouter.empty, "/", handler)
const api = HttpApi.make("api").add(
  HttpApiGroup.make("g").add(HttpApiEndpoint.get("e", "/")).middleware(SessionApi.Sessions)
)
const placements = {
  "around an app": served((handler) => HttpServer.serve(sessions(Effect.interruptible(handler)))),
  "around a router": served((handler) => HttpServer.serve(sessions(routed(handler)))),
  "on each route": served((handler) => HttpServer.serve(HttpRouter.use(routed(handler), sessions))),
  "twice over": served((handler) => HttpServer.serve(sessions(routed(handler)), sessions)),
  "as the argument of serve": served((handler) => HttpServer.serve(routed(handler), sessions)),
  "in HttpLayerRouter": served((handler) =>
    HttpLayerRouter.serve(Layer.provide(HttpLayerRouter.add("GET", "/", handler), SessionMiddleware.layerRouter()), {
      disableListenLog: true
    })
  ),
  "in HttpApi": served((handler) =>
    HttpApiBuilder.serve().pipe(
      Layer.provide(HttpApiBuilder.api(api)),
      Layer.provide(
        HttpApiBuilder.group(api, "g", (handlers) =>
          handlers.handle("e", () => Effect.catchIf(handler, HttpServerResponse.isServerResponse, Effect.die))
        )
      ),
      Layer.provide(SessionApi.layer())
    )
  )
}

describe.each(Object.entries(placements))("%s", (_, place) => {
  const start = Effect.gen(function* () {
    const state = { handler: undefined, down: false }
    const removed = yield* Effect.makeLatch()
    const driver = intercept(newDriver(), (name, call) =>
      state.down ? Effect.fail("down") : Effect.tap(call, () => name === "remove" && removed.open)
    )
    const url = yield* place(
      Effect.suspend(() => state.handler),
      engineOver(driver)
    )
    const jar = new Map()
    const visit = (handler, init) =>
      Effect.promise(() => ((state.handler = handler), fetchWith(jar, url, init).catch((error) => error)))
    const stored = Effect.map(
      visit(Effect.map(CurrentSession.get(Count), HttpServerResponse.unsafeJson)),
      ({ body }) => body
    )
    return { state, visit, stored, removed }
  })
  const ok = HttpServerResponse.text("ok")

  it.scopedLive.each([
    ["a success", ok, 200, 1],
    ["a stream", HttpServerResponse.stream(Stream.make(new Uint8Array([1]))), 200, 1],
    ["a failure that responds", Effect.fail(HttpServerResponse.redirect("/")), 302, 1],
    ["a typed error", Effect.fail(new Error("typed")), 500, 0],
    ["a defect", Effect.die("defect"), 500, 0],
    ["a 503", HttpServerResponse.empty({ status: 503 }), 503, 0]
  ])("%s", ([, outcome, status, saved]) =>
    Effect.gen(function* () {
      const { stored, visit } = yield* start
      const response = yield* visit(Effect.zipRight(count, outcome))
      expect([response.status, response.cookies.length, response.headers.get("vary"), yield* stored]).toEqual([
        status,
        saved,
        "Cookie",
        saved
      ])
    })
  )

  it.scopedLive("commits once when a stream breaks", () =>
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

  it.scopedLive("answers 503 with no cookie when the load or the commit fails", () =>
    Effect.gen(function* () {
      const { state, stored, visit } = yield* start
      yield* visit(Effect.as(count, ok))
      const failedCommit = yield* visit(
        Effect.as(
          Effect.tap(count, () => (state.down = true)),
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

  it.scopedLive("on a disconnect, drops a write and carries out a flush", () =>
    Effect.gen(function* () {
      const { removed, stored, visit } = yield* start
      const abandon = (change) =>
        Effect.gen(function* () {
          const [abort, interrupted] = [new AbortController(), yield* Effect.makeLatch()]
          const hang = Effect.onInterrupt(
            Effect.zipRight(
              Effect.sync(() => abort.abort()),
              Effect.never
            ),
            () => interrupted.open
          )
          yield* visit(Effect.zipRight(change, hang), { signal: abort.signal })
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
  const [app, options] = place(Effect.map(count, HttpServerResponse.unsafeJson))
  const { dispose, handler } = HttpApp.toWebHandlerLayer(app, MemoryStore.layer(), options)
  const first = await handler(new Request("https://localhost/"))
  const second = await handler(
    new Request("https://localhost/", { headers: { cookie: first.headers.get("set-cookie").split(";")[0] } })
  )
  expect([await first.json(), await second.json()]).toEqual([1, 2])
  await dispose()
})

it.scopedLive.each([["layerJson"], ["layerNdjson"]])("under RPC over HTTP, with %s", ([serialization]) =>
  Effect.gen(function* () {
    const group = RpcGroup.make(Rpc.make("Count", { success: Schema.Number }))
    const services = Layer.mergeAll(
      group.toLayer({ Count: () => Effect.orDie(count) }),
      RpcSerialization[serialization],
      MemoryStore.layer()
    )
    const server = Layer.unwrapScoped(Effect.map(RpcServer.toHttpApp(group), (app) => HttpServer.serve(sessions(app))))
    const url = yield* listen(Layer.provide(server, services))
    const jar = new Map()
    const fetcher = (url, init) => fetchWith(jar, url, init).then(({ text }) => new Response(text))
    const protocol = RpcClient.layerProtocolHttp({ url }).pipe(
      Layer.provide([
        RpcSerialization[serialization],
        Layer.provide(FetchHttpClient.layer, Layer.succeed(FetchHttpClient.Fetch, fetcher))
      ])
    )
    const client = yield* Effect.provide(RpcClient.make(group), yield* Layer.build(protocol))
    expect([yield* client.Count(), yield* client.Count(), yield* client.Count()]).toEqual([1, 2, 3])
  })
)

it.scopedLive("saves when a serve-level middleware answers without the app", () =>
  Effect.gen(function* () {
    const answer = () => sessions(Effect.map(count, HttpServerResponse.unsafeJson))
    const [url, jar] = [
      yield* listen(Layer.provide(HttpServer.serve(Effect.never, answer), MemoryStore.layer())),
      new Map()
    ]
    const visit = Effect.promise(() => fetchWith(jar, url))
    expect([(yield* visit).body, (yield* visit).body]).toEqual([1, 2])
  })
)

const cors = HttpMiddleware.cors({ allowedOrigins: ["https://a.example", "https://b.example"] })
it.scopedLive.each([
  ["inside", (app) => sessions(cors(app))],
  ["outside", (app) => cors(sessions(app))]
])("keeps Vary whole with CORS %s", ([, place]) =>
  Effect.gen(function* () {
    const url = yield* listen(
      Layer.provide(HttpServer.serve(place(Effect.map(count, HttpServerResponse.unsafeJson))), MemoryStore.layer())
    )
    const { headers } = yield* Effect.promise(() =>
      fetchWith(new Map(), url, { headers: { origin: "https://a.example" } })
    )
    expect(headers.get("vary").split(", ").sort()).toEqual(["Cookie", "Origin"])
  })
)

it("shows the cookie in OpenAPI", () => {
  const schemeOf = (tag) =>
    OpenApi.fromApi(HttpApi.make("api").add(HttpApiGroup.make("g").add(HttpApiEndpoint.get("e", "/")).middleware(tag)))
      .components.securitySchemes
  expect(schemeOf(SessionApi.Sessions)).toEqual({ session: { type: "apiKey", in: "cookie", name: "__Host-sessionid" } })
  expect(schemeOf(SessionApi.Sessions.named("sid")).session.name).toBe("sid")
})

it.scopedLive.each([[true], [false]])("guards an HttpApi endpoint with one session (guard first: %s)", ([guardFirst]) =>
  Effect.gen(function* () {
    const auth = Auth.make({ backends: [anyone()], id: (user) => user })
    const User = Context.GenericTag("User")
    class Guard extends HttpApiMiddleware.Tag()("Guard", {
      provides: User,
      failure: Schema.Union(Auth.LoginRequired, SessionApi.Errors)
    }) {}
    const tags = [Guard, SessionApi.Sessions.named("sid")]
    const me = (guardFirst ? tags : tags.reverse()).reduce(
      (endpoint, tag) => endpoint.middleware(tag),
      HttpApiEndpoint.get("me", "/me").addSuccess(Schema.Unknown)
    )
    const api = HttpApi.make("api").add(
      HttpApiGroup.make("g").add(me).add(HttpApiEndpoint.get("login", "/login").middleware(SessionApi.Sessions))
    )
    let loads = 0
    const url = yield* HttpApiBuilder.serve().pipe(
      Layer.provide(HttpApiBuilder.api(api)),
      Layer.provide(
        HttpApiBuilder.group(api, "g", (h) =>
          h.handle("me", () => Effect.all([User, count])).handle("login", () => auth.login({ user: "ada" }))
        )
      ),
      Layer.provide(Layer.effect(Guard, SessionApi.middleware(auth.requireUser()))),
      Layer.provide(SessionApi.layer()),
      Layer.provide(engineOver(intercept(newDriver(), (name, call) => (name === "get" && loads++, call)))),
      listen
    )
    const jar = new Map()
    const [before, , after] = yield* Effect.forEach(["/me", "/login", "/me"], (path) =>
      Effect.promise(() => fetchWith(jar, url + path))
    )
    expect([before.status, after.body, loads]).toEqual([401, ["ada", 1], 1])
  })
)
