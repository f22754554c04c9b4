// Two browsers send overlapping requests to two nodes, through the real middleware and `Auth`. A seed chooses what each
// request does, and the order in which requests start, first touch the session, reach each driver call, disconnect
// and have their responses arrive. The result is a history, which promises.ts judges.
import {
  Context,
  Cookies,
  Effect,
  Exit,
  HttpServerRequest,
  HttpServerRespondable,
  HttpServerResponse,
  Layer,
  Option,
  Schema,
  Stream
} from "#test/effect"
import { abandon, withTime } from "#port/runtime"
import { Auth, Csrf, CurrentSession, Session, SessionMiddleware, UserSessions } from "effect-session"
import { vi } from "vitest"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { logsInto, parseCookie } from "../support/http.js"

const Log = Session.field("log", Schema.Array(Schema.Number), { default: () => [] })

/** The request that a fiber works for, so that the driver knows whom to hold up. */
const Running = Context.Service("Running")

/** Gives numbers from 0 up to 1, the same ones for the same seed. */
const generator = (seed) => {
  let state = Math.imul(seed, 0x9e3779b1) | 1
  return () => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (Math.imul(state, 0x2545f491) >>> 0) / 2 ** 32
  }
}

const kinds = [
  ...["write", "write", "write", "write", "save", "read", "take", "token", "rotate"],
  ...["login", "login", "login", "password", "logout", "farewell", "revoke", "clear"]
]

/** Lets every fiber run until it waits for the schedule. Back-offs and the commit queue's patience use fake timers. */
const settle = async () => {
  for (let turn = 0; turn < 4; turn++) {
    await new Promise(setImmediate)
    vi.advanceTimersByTime(turn === 1 ? 50 : 1)
  }
}

const makeWorld = (random, tamper) => {
  const users = { ada: { id: "ada", hash: "a" }, bob: { id: "bob", hash: "b" } }
  const getUser = (id) => Effect.sync(() => Option.fromNullishOr(users[id]))
  const maxSessions = [undefined, undefined, 1, 2][Math.floor(random() * 4)]
  const auth = Auth.make({
    backends: [Auth.backend({ name: "users", credentials: Schema.String, authenticate: getUser, getUser })],
    id: (user) => user.id,
    passwordHash: (user) => user.hash,
    maxSessions
  })
  const world = { auth, users, maxSessions, requests: [], jars: [undefined, undefined], time: 0 }

  /** Holds a scheduled request until the schedule picks it. */
  world.gate = (name) =>
    Effect.flatMap(Effect.serviceOption(Running), (running) => {
      const request = Option.getOrUndefined(running)
      if (!request?.scheduled) return Effect.void
      request.reached.push(name)
      return Effect.callback((resume) => {
        request.go = () => resume(Effect.void)
        return Effect.sync(() => (request.go = undefined))
      })
    })
  const stamp = Effect.map(
    Effect.serviceOption(Running),
    Option.map((request) => (request.lastCall = ++world.time))
  )
  const gated = (name, call) =>
    Effect.andThen(
      world.gate(name),
      Effect.tap(call, () => Effect.andThen(stamp, world.gate("reply")))
    )
  const memory = tamper(newDriver())
  const listing = (user) => Effect.map(Stream.runCollect(memory.list(user)), (batches) => batches.flat())
  world.driver = { ...intercept(memory, gated), list: (user) => Stream.fromEffect(gated("list", listing(user))) }
  return world
}

const handlerFor = ({ auth, gate, users }, request) =>
  Effect.gen(function* () {
    yield* gate("first touch")
    // The login form of the docs does not read the session before it logs in.
    if (request.looks) {
      request.saw = Option.getOrUndefined(yield* auth.getUser)?.id ?? null
      request.log = yield* CurrentSession.get(Log)
      yield* gate("handler")
    }
    const write = CurrentSession.update(Log, (log) => [...log, request.id])
    const actions = {
      read: Effect.void,
      write,
      save: Effect.andThen(write, CurrentSession.save),
      take: Effect.map(CurrentSession.take("code"), (code) => (request.code = Option.getOrUndefined(code))),
      token: Effect.map(Csrf.token, (token) => (request.token = token)),
      verify: Csrf.verify(request.token),
      rotate: CurrentSession.cycleKey,
      clear: CurrentSession.clear,
      seed: Effect.andThen(write, CurrentSession.set("code", request.browser)),
      login: Effect.suspend(() => auth.login({ user: users[request.user] })),
      logout: auth.logout,
      farewell: Effect.andThen(auth.logout, CurrentSession.set("notice", "bye")),
      revoke: UserSessions.revokeAll(request.user),
      password: Effect.flatMap(auth.requireUser(), (user) => {
        request.changed = user.id
        users[user.id] = { ...user, hash: `${user.hash}+` }
        return auth.updateSessionAuthHash(users[user.id])
      })
    }
    yield* actions[request.kind]
    yield* gate("response")
    return HttpServerResponse.empty({ status: 200 })
  }).pipe(Effect.catch(HttpServerRespondable.toResponse))

const start = (world, node, details) => {
  const request = { id: world.requests.length, looks: true, reached: [], started: ++world.time, ...details }
  if (!("carried" in details)) request.carried = world.jars[request.browser]
  world.requests.push(request)
  const headers = request.carried === undefined ? {} : { cookie: `__Host-sessionid=${request.carried}` }
  request.connection = new AbortController()
  const { signal } = request.connection
  const app = SessionMiddleware.make()(handlerFor(world, request))
  request.fiber = (request.uninterruptible ? Effect.uninterruptible(app) : app).pipe(
    Effect.provideService(
      HttpServerRequest.HttpServerRequest,
      HttpServerRequest.fromWeb(new Request("https://localhost/", { headers, signal }))
    ),
    Effect.provideService(Running, request),
    Effect.provide(node),
    Effect.provide(logsInto([])),
    Effect.runFork
  )
  request.fiber.addObserver((exit) => {
    request.finished = ++world.time
    if (request.disconnected) return
    if (!Exit.isSuccess(exit)) return void (request.status = String(exit.cause))
    request.status = exit.value.status
    request.cookie = Cookies.toSetCookieHeaders(exit.value.cookies).map(parseCookie)[0]?.value
  })
  return request
}

const deliver = (world, request) => {
  request.arrived = ++world.time
  if (request.cookie !== undefined && request.browser !== undefined) {
    world.jars[request.browser] = request.cookie || undefined
  }
}

/** Runs the schedule that a seed stands for. `tamper` may give the nodes a faulty driver. */
export const simulate = (seed, tamper = (driver) => driver) =>
  Effect.gen(function* () {
    const random = generator(seed)
    const pick = (items) => items[Math.floor(random() * items.length)]
    const world = makeWorld(random, tamper)
    const expiry = pick([{}, {}, { saveEveryRequest: true }])
    const build = Effect.suspend(() => Layer.build(engineOver(world.driver, { expiry, limits: { timeout: "1 day" } })))
    // The clock moves, but stays within the few seconds in which a browser may still send an old key.
    const nodes = yield* withTime(Effect.all([build, build]), () => 1_800_000_000_000 + world.time)

    const alone = async (details) => {
      const request = start(world, nodes[0], details)
      while (request.finished === undefined) await new Promise(setImmediate)
      deliver(world, request)
      return request
    }
    const nextRequest = () => {
      const browser = pick([0, 0, 0, 1])
      const kind = pick(kinds)
      const user = pick(["ada", "ada", "ada", "bob"])
      const looks = !["login", "logout", "farewell"].includes(kind) || random() < 0.5
      return { browser, kind, user, looks, scheduled: true, uninterruptible: random() < 0.3, flaky: random() < 0.1 }
    }
    const movesOf = (request) => {
      if (request.finished !== undefined) {
        return request.arrived || request.disconnected ? [] : [() => deliver(world, request)]
      }
      const release = () => {
        const { go } = request
        request.go = undefined
        go()
      }
      const disconnect = () => {
        request.disconnected = [...request.reached]
        request.connection.abort()
        abandon(request.fiber)
      }
      const moves = request.go ? [release, release, release, release] : []
      return request.flaky && !request.disconnected ? [...moves, disconnect] : moves
    }

    yield* Effect.promise(async () => {
      for (const browser of [0, 1]) {
        if (random() < 0.9) await alone({ browser, kind: "seed" })
        if (random() < 0.6) await alone({ browser, kind: "login", user: pick(["ada", "ada", "bob"]) })
      }
      let unsent = 2 + Math.floor(random() * 5)
      // A request that runs on for a while reaches its commit before the others, which even picks would seldom give.
      let favourite
      for (let idle = 0; unsent > 0 || world.requests.some((r) => !r.finished || movesOf(r).length > 0);) {
        const send = () => {
          unsent--
          start(world, pick(nodes), nextRequest())
        }
        if (random() < 0.2) favourite = pick(world.requests)
        const own = favourite && random() < 0.85 ? movesOf(favourite) : []
        const moves =
          own.length > 0 ? own : [...world.requests.flatMap(movesOf), ...(unsent > 0 ? [send, send, send] : [])]
        if (moves.length > 0) pick(moves)()
        else if (++idle > 500) throw new Error("The requests wait for each other.")
        await settle()
      }

      // At the end, what each browser has and what each key opens.
      const tokens = world.requests.filter((request) => request.token !== undefined && request.status === 200)
      for (const asked of tokens) {
        asked.verified = (
          await alone({ kind: "verify", token: asked.token, carried: world.jars[asked.browser] })
        ).status
      }
      world.opened = new Map()
      for (const key of new Set(world.requests.flatMap(({ cookie }) => cookie || []))) {
        world.opened.set(key, await alone({ kind: "read", carried: key }))
      }
    })
    return world
  }).pipe(Effect.scoped, Effect.runPromise)
