// Sessions under RPC, over HTTP and over WebSocket, and on a socket with no RPC.
import { Rpc, rpcApp, RpcGroup, rpcGuard, rpcRoute, RpcSerialization } from "#test/apis"
import {
  Cause,
  Context,
  describe,
  Effect,
  expect,
  Fiber,
  forEachMessage,
  HttpRouter,
  HttpServer,
  HttpServerRequest,
  HttpServerResponse,
  it,
  Latch,
  Layer,
  Queue,
  Schema,
  Stream
} from "#test/effect"
import { withTime } from "#port/runtime"
import { CurrentSession, SessionMiddleware, SessionStoreError } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import * as SessionRpc from "effect-session/SessionRpc"
import { once } from "node:events"
import { cookieHeader, openSocket, rpcOverHttp, rpcOverSocket } from "../support/clients.js"
import { checkpoint, listen } from "../support/http.js"
import { recipe } from "../support/recipes.js"
import { addToCart, Cart, overlap, shop } from "../support/shop.js"

const User = Context.Service("User")
const Refused = Schema.TaggedStruct("Refused", {})
const payload = { index: Schema.Number }

/** A shop that also serves RPC. Each call names, by its index, the effect or stream that the server is to run. */
const start = ({ serialization = "layerNdjson", serve } = {}) =>
  Effect.gen(function* () {
    const clock = { now: Date.now() }
    const site = yield* withTime(shop(), () => clock.now)
    const { Guard, layer } = rpcGuard(User, site.auth.requireUser())
    const group = RpcGroup.make(
      Rpc.make("Run", { payload, success: Schema.Unknown, error: Refused }),
      Rpc.make("Watch", { payload, success: Schema.Unknown, stream: true }),
      Rpc.make("Me", { success: Schema.String }).middleware(Guard)
    ).middleware(SessionRpc.Sessions)
    const bodies = []
    const indexOf = (body) => ({ index: bodies.push(body) - 1 })
    const handlers = group.toLayer({
      Run: ({ index }) => Effect.map(bodies[index], (result) => result ?? null),
      Watch: ({ index }) => bodies[index],
      Me: () => Effect.map(User, ({ id }) => id)
    })
    const services = Layer.mergeAll(handlers, layer, SessionRpc.layer(), RpcSerialization[serialization])
    const routes = Layer.merge(
      rpcRoute({ group, path: "/rpc", protocol: "http", disableFatalDefects: true }),
      rpcRoute({ group, path: "/socket", protocol: "websocket" })
    )
    const server = serve
      ? Layer.provide(Layer.unwrap(Effect.map(rpcApp(group), serve)), services)
      : HttpRouter.serve(Layer.provide(routes, services), { disableListenLog: true, disableLogger: true })
    const url = yield* listen(Layer.provide(server, Layer.succeedContext(site.context)))
    const wrap = (client) => ({
      run: (effect) => client.Run(indexOf(effect)),
      watch: (stream, onElement = Effect.void) =>
        Stream.runCollect(Stream.tap(client.Watch(indexOf(stream)), () => onElement)),
      me: Effect.suspend(() => client.Me())
    })
    const overHttp = ({ jar }) => Effect.map(rpcOverHttp(group, `${url}/rpc`, jar, serialization), wrap)
    const overSocket = ({ jar }) => Effect.map(rpcOverSocket(group, `${url}/socket`, jar), wrap)
    return { ...site, clock, indexOf, overHttp, overSocket, url }
  })

describe.each(["layerJson", "layerNdjson"])("over HTTP, with %s", (serialization) => {
  it.live("a login sets the cookie, even from a slow handler, and a logout removes it", () =>
    Effect.gen(function* () {
      const { auth, browser, login, overHttp, seenBy, visitor } = yield* start({ serialization })
      const visit = browser()
      const { me, run } = yield* overHttp(visit)
      expect((yield* Effect.flip(me))._tag).toBe("LoginRequired")
      yield* run(addToCart("tea"))
      // The handler waits for a whole other request.
      yield* overlap(run, { meanwhile: visitor(addToCart("milk")), after: login("ada") })
      expect([yield* me, yield* seenBy(visit)]).toEqual(["ada", ["ada", ["tea"]]])
      yield* run(auth.logout)
      expect([visit.jar.size, (yield* Effect.flip(me))._tag]).toEqual([0, "LoginRequired"])
    })
  )

  it.live("a failed commit fails the call with its error", () =>
    Effect.gen(function* () {
      const { browser, login, overHttp, state } = yield* start({ serialization })
      const visit = browser()
      const { run } = yield* overHttp(visit)
      state.around = () => Effect.fail("down")
      expect(yield* Effect.flip(run(login("ada")))).toBeInstanceOf(SessionStoreError)
      expect(visit.jar.size).toBe(0)
    })
  )
})

it.live("a call that is refused is saved, and one that dies saves nothing but a logout", () =>
  Effect.gen(function* () {
    const { auth, copyOf, login, overHttp, seenBy, visitor } = yield* start()
    const visit = yield* visitor(login("ada"))
    const { run } = yield* overHttp(visit)
    yield* Effect.exit(run(Effect.andThen(addToCart("tea"), Effect.fail({ _tag: "Refused" }))))
    yield* Effect.exit(run(Effect.andThen(addToCart("milk"), Effect.die("crash"))))
    expect(yield* seenBy(visit)).toEqual(["ada", ["tea"]])
    const copy = copyOf(visit)
    yield* Effect.exit(run(Effect.all([auth.logout, addToCart("jam"), Effect.die("crash")])))
    expect([yield* seenBy(copy), yield* seenBy(visit)]).toEqual([
      [null, []],
      [null, []]
    ])
  })
)

it.live("in a batch, a call that dies drops only its own changes", () =>
  Effect.gen(function* () {
    const { indexOf, seenBy, url, visitor } = yield* start()
    const visit = yield* visitor(addToCart("tea"))
    const point = yield* checkpoint
    const calls = [
      Effect.all([addToCart("milk"), Effect.asVoid(point.pause)], { discard: true }),
      Effect.andThen(addToCart("jam"), Effect.die("crash"))
    ]
    const lineFor = (call, id) =>
      `${JSON.stringify({ _tag: "Request", id: `${id}`, tag: "Run", payload: indexOf(call), headers: [] })}\n`
    const body = calls.map(lineFor).join("")
    const sent = fetch(`${url}/rpc`, { method: "POST", body, headers: { cookie: cookieHeader(visit.jar) } })
    yield* Effect.all([point.reached, seenBy(visit), point.release])
    const lines = yield* Effect.promise(async () => (await sent).text())
    const results = lines
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
    expect(results.map(({ exit }) => exit._tag).sort()).toEqual(["Failure", "Success"])
    expect(yield* seenBy(visit)).toEqual([null, ["tea", "milk"]])
  })
)

it.live("a stream's login before its first element sets the cookie, and one after it is refused", () =>
  Effect.gen(function* () {
    const { browser, login, overHttp, seenBy } = yield* start()
    const early = browser()
    yield* (yield* overHttp(early)).watch(Stream.fromEffect(Effect.as(login("ada"), 1)))
    expect(yield* seenBy(early)).toEqual(["ada", []])

    const late = browser()
    const received = yield* Latch.make()
    const steps = Stream.concat(Stream.make(1), Stream.fromEffect(Effect.andThen(received.await, login("ada"))))
    const error = yield* Effect.flip((yield* overHttp(late)).watch(steps, received.open))
    expect([error.reason, late.jar.size]).toEqual(["HeadersSent", 0])
  })
)

it.live("a server that makes its own HTTP app has sessions once it is wrapped, and says so if it is not", () =>
  Effect.gen(function* () {
    const wrapped = yield* start({ serve: (app) => HttpServer.serve(SessionMiddleware.make()(app)) })
    const client = yield* wrapped.overHttp(wrapped.browser())
    yield* client.run(wrapped.login("ada"))
    expect(yield* client.me).toBe("ada")

    const bare = yield* start({ serve: (app) => HttpServer.serve(app) })
    const exit = yield* Effect.exit((yield* bare.overHttp(bare.browser())).me)
    expect(Cause.pretty(exit.cause)).toContain("SessionMiddleware.make()")
  })
)

it.live("over WebSocket, a write is committed at once, and a login is refused", () =>
  Effect.gen(function* () {
    const { login, overSocket, seenBy, visitor } = yield* start()
    const visit = yield* visitor(login("ada"))
    const { run } = yield* overSocket(visit)
    yield* run(addToCart("tea"))
    expect(yield* Effect.flip(run(login("ada")))).toMatchObject({ _tag: "SessionInterrupted", reason: "HeadersSent" })
    expect([yield* seenBy(visit), yield* run(CurrentSession.get(Cart))]).toEqual([["ada", ["tea"]], ["tea"]])
  })
)

describe.each([
  ["a logout", ({ auth }, visit) => visit(auth.logout)],
  ["a password reset", ({ state }) => Effect.sync(() => (state.users.ada = { id: "ada", hash: "new" }))],
  ["a deactivation", ({ state }) => Effect.sync(() => delete state.users.ada)]
])("5 seconds after %s", (_, end) => {
  it.live("a socket has no user", () =>
    Effect.gen(function* () {
      const site = yield* start()
      const visit = yield* site.visitor(site.login("ada"))
      const seen = yield* Queue.unbounded()
      const handler = Effect.gen(function* () {
        const socket = yield* (yield* HttpServerRequest.HttpServerRequest).upgrade
        yield* Effect.ignore(forEachMessage(socket, () => Effect.flatMap(site.userId, (id) => Queue.offer(seen, [id]))))
        return HttpServerResponse.empty()
      })
      const socket = openSocket(site.urlFor(handler), visit.jar)
      yield* Effect.addFinalizer(() => Effect.sync(() => socket.terminate()))
      yield* Effect.promise(() => once(socket, "open"))
      const ask = Effect.suspend(() => (socket.send("who?"), Queue.take(seen)))
      expect(yield* ask).toEqual(["ada"])
      yield* end(site, visit)
      site.clock.now += 5000
      expect([yield* ask, yield* ask]).toEqual([[null], [null]])
    })
  )

  it.live("a guard refuses calls over WebSocket, and a watched stream has ended", () =>
    Effect.gen(function* () {
      const site = yield* start()
      const visit = yield* site.visitor(site.login("ada"))
      const { me, watch } = yield* site.overSocket(visit)
      expect(yield* me).toBe("ada")
      const point = yield* checkpoint
      const endless = Stream.interruptWhen(Stream.fromEffect(point.pause), site.auth.ended({ every: "10 millis" }))
      const watching = yield* Effect.forkChild(watch(endless))
      yield* point.reached
      yield* end(site, visit)
      site.clock.now += 5000
      expect((yield* Effect.flip(me))._tag).toBe("LoginRequired")
      expect(yield* Fiber.join(watching)).toEqual([])
    })
  )
})

it.live("the manual's server logs in over HTTP, knows the user over WebSocket, and refuses another site's socket", () =>
  Effect.gen(function* () {
    const { group } = yield* Effect.promise(() => recipe("rpc.ts", "api"))
    const { Server } = yield* Effect.promise(() => recipe("rpcServer.ts", "api"))
    const url = yield* listen(Layer.provide(Server, MemoryStore.layer()))
    const jar = new Map()
    const overHttp = yield* rpcOverHttp(group, `${url}/rpc`, jar)
    expect(yield* overHttp.LogIn({ username: "ada", password: "analytical engine" })).toBe(true)
    const overSocket = yield* rpcOverSocket(group, `${url}/socket`, jar)
    expect(yield* overSocket.Me()).toBe("ada")
    const foreign = openSocket(`${url}/socket`, jar, { origin: "https://other.example" })
    const [error] = yield* Effect.promise(() => once(foreign, "error"))
    expect(error.message).toContain("403")
  })
)
