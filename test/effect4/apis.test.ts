// Sessions under Effect 4's RPC and HttpApi. Its twin in test/effect3 has the same cases.
import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schema } from "effect"
import { FetchHttpClient, HttpRouter, HttpServer } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiEndpoint, HttpApiGroup, HttpApiMiddleware, OpenApi } from "effect/http-api"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "effect/rpc"
import { Auth, CurrentSession, Session, SessionApi, SessionMiddleware } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { fetchWith, listen } from "../support/http.js"

const Count = Session.field("count", Schema.Number, { default: () => 0 })
const count = CurrentSession.update(Count, (n) => n + 1)
const sessions = SessionMiddleware.make()

it.live.each([["layerJson"], ["layerNdjson"]])("under RPC over HTTP, with %s", ([serialization]) =>
  Effect.gen(function* () {
    const group = RpcGroup.make(Rpc.make("Count", { success: Schema.Number }))
    const services = Layer.mergeAll(
      group.toLayer({ Count: () => Effect.orDie(count) }),
      RpcSerialization[serialization],
      MemoryStore.layer()
    )
    const server = Layer.unwrap(Effect.map(RpcServer.toHttpEffect(group), (app) => HttpServer.serve(sessions(app))))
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

it("shows the cookie in OpenAPI", () => {
  const schemeOf = (tag) =>
    OpenApi.fromApi(HttpApi.make("api").add(HttpApiGroup.make("g").add(HttpApiEndpoint.get("e", "/")).middleware(tag)))
      .components.securitySchemes
  expect(schemeOf(SessionApi.Sessions)).toEqual({ session: { type: "apiKey", in: "cookie", name: "__Host-sessionid" } })
  expect(schemeOf(SessionApi.Sessions.named("sid")).session.name).toBe("sid")
})

it.live("guards an HttpApi endpoint with one session", () =>
  Effect.gen(function* () {
    const auth = Auth.make({ backends: [anyone()], id: (user) => user })
    const User = Context.Service("User")
    class Guard extends HttpApiMiddleware.Service()("Guard", { error: [Auth.LoginRequired, ...SessionApi.Errors] }) {}
    const me = HttpApiEndpoint.get("me", "/me", { success: Schema.Unknown }).middleware(Guard)
    const group = HttpApiGroup.make("g").add(me).add(HttpApiEndpoint.get("login", "/login"))
    const api = HttpApi.make("api").add(group.middleware(SessionApi.Sessions.named("sid")))
    const handlers = HttpApiBuilder.group(api, "g", (h) =>
      h.handle("me", () => Effect.all([User, count])).handle("login", () => auth.login({ user: "ada" }))
    )
    let loads = 0
    const url = yield* HttpRouter.serve(Layer.provide(HttpApiBuilder.layer(api), handlers), {
      disableListenLog: true
    }).pipe(
      Layer.provide(Layer.effect(Guard, SessionApi.middleware(User, auth.requireUser()))),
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
