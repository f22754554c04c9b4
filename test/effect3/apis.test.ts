// Sessions under Effect 3's RPC and HttpApi. Its twin in test/effect4 has the same cases.
import {
  FetchHttpClient,
  HttpApi,
  HttpApiBuilder,
  HttpApiClient,
  HttpApiEndpoint,
  HttpApiGroup,
  HttpApiMiddleware,
  HttpServer,
  OpenApi
} from "@effect/platform"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "@effect/rpc"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schema } from "effect"
import { Auth, CurrentSession, Session, SessionApi, SessionMiddleware, SessionStoreError } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { fetchWith, listen } from "../support/http.js"
import { unpackRelease1 } from "../support/release1.js"
import { endpointWith, serveApi } from "./apis.js"

const Count = Session.field("count", Schema.Number, { default: () => 0 })
const count = CurrentSession.update(Count, (n) => n + 1)
const sessions = SessionMiddleware.make()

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

it.scopedLive("a client that was built with the first release still decodes the session's errors", () =>
  Effect.gen(function* () {
    const release1 = yield* Effect.promise(() => import(/* @vite-ignore */ `${unpackRelease1()}/dist/index.js`))
    const apiWith = (tag) => HttpApi.make("api").add(HttpApiGroup.make("g").add(endpointWith([])).middleware(tag))
    const handlers = [Effect.fail(new SessionStoreError({ reason: "Timeout", message: "slow" })), Effect.asVoid(count)]
    const baseUrl = yield* serveApi(apiWith(SessionApi.Sessions), () => handlers.shift()).pipe(
      Layer.provide(SessionApi.layer()),
      Layer.provide(engineOver(intercept(newDriver(), () => Effect.fail("down")))),
      listen
    )
    const api = apiWith(release1.SessionApi.Sessions)
    const client = yield* Effect.provide(HttpApiClient.make(api, { baseUrl }), FetchHttpClient.layer)
    // The first fails in the handler, and the second in the commit.
    expect(yield* Effect.flip(client.g.call())).toBeInstanceOf(release1.SessionStoreError)
    expect(yield* Effect.flip(client.g.call())).toBeInstanceOf(release1.SessionStoreError)
  })
)
