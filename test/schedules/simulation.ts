// Two browsers send overlapping requests to two nodes, through the real middleware and `Auth`. A seed chooses the site,
// what each request does, and the order in which requests start, first touch the session, reach each driver call,
// disconnect and have their responses arrive. The result is a history, which promises.ts judges.
import {
  Context,
  Cookies,
  Effect,
  Exit,
  HttpServerRequest,
  Layer,
  Option,
  Stream,
  withEveryLogLevel
} from "#test/effect"
import { abandon, withTime } from "#port/runtime"
import { createHash } from "node:crypto"
import { vi } from "vitest"
import { intercept, newDriver } from "../support/drivers.js"
import { logsInto, parseCookie } from "../support/http.js"
import { accountsOf, drawFeatures, makeSite, minutes, newSecret, oldSecret } from "./site.js"

/** The request that a fiber works for, so that the driver knows whom to hold up. */
const Running = Context.Service("Running")

const withRunning = (f) => Effect.map(Effect.serviceOption(Running), Option.map(f))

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
  ...["write", "write", "write", "write", "save", "read", "take", "token", "rotate", "once", "once", "speak"],
  ...["login", "login", "login", "login", "password", "logout", "logout", "farewell", "revoke", "clear"]
]

const accountKinds = ["begin", "code", "code", "code", "change", "change", "change", "reset"]

/** Lets every fiber run until it waits for the schedule. Back-offs and the commit queue's patience use fake timers. */
const settle = async () => {
  for (let turn = 0; turn < 4; turn++) {
    await new Promise(setImmediate)
    vi.advanceTimersByTime(turn === 1 ? 50 : 1)
  }
}

const makeWorld = (features, tamper) => {
  const site = makeSite(
    features,
    (account) => withRunning((request) => (request.changed = account)),
    (name) => world.gate(name)
  )
  const world = { features, site, requests: [], jars: [{}, {}], logs: [], time: 0, elapsed: 0 }
  // The clock moves with each event, but stays within the few seconds in which a browser may still send an old key.
  world.now = () => 1_800_000_000_000 + world.elapsed + world.time

  /** Holds a scheduled request until the schedule picks it. */
  world.gate = (name) =>
    Effect.flatMap(Effect.serviceOption(Running), (running) => {
      const request = Option.getOrUndefined(running)
      if (!request?.scheduled) return Effect.void
      request.reached.push(name)
      return Effect.callback((resume) => {
        const go = () => resume(Effect.void)
        request.waiting.add(go)
        return Effect.sync(() => request.waiting.delete(go))
      })
    })
  const note = (name, result) =>
    withRunning((request) => {
      request.lastCall = ++world.time
      if (result === true) request.lastChange = world.time
      if (name === "get" && !(result?.expiresAt > world.now())) request.foundNothing = true
    })
  const gated = (name, call) =>
    Effect.andThen(
      world.gate(name),
      Effect.tap(call, (result) => Effect.andThen(note(name, result), world.gate("reply")))
    )
  const memory = tamper(newDriver())
  const listing = (user) => Effect.map(Stream.runCollect(memory.list(user)), (batches) => batches.flat())
  world.driver = { ...intercept(memory, gated), list: (user) => Stream.fromEffect(gated("list", listing(user))) }
  /** Tests whether the store has a session under a key now. A marker has only minutes to live. */
  world.holds = (key) => {
    const id = createHash("sha256").update(features.isNamed ? `named:${key}` : key)
    // As an effect, the call would wait for a promise, and another request could change the store meanwhile.
    return memory.get(id.digest("hex")).run()?.expiresAt > world.now() + minutes(5)
  }
  return world
}

const start = (world, node, details) => {
  const request = { id: world.requests.length, looks: true, user: "ada", reached: [], waiting: new Set(), ...details }
  Object.assign(request, { started: ++world.time, elapsed: world.elapsed })
  const name = request.isBystander ? "__Host-sessionid" : world.site.cookieName
  const jar = request.isCrossSite ? {} : (request.jar ?? world.jars[request.browser])
  request.carried = jar[name] ?? jar[`${name}.guest`]
  world.requests.push(request)
  const headers = {
    cookie: Object.entries(jar)
      .map(([name, value]) => `${name}=${value}`)
      .join("; "),
    "sec-fetch-site": request.isCrossSite ? "cross-site" : "same-origin"
  }
  request.connection = new AbortController()
  const sent = new Request("https://localhost/", { method: "POST", headers, signal: request.connection.signal })
  const app = world.site.appFor(request)
  request.fiber = (request.uninterruptible ? Effect.uninterruptible(app) : app).pipe(
    Effect.provideService(HttpServerRequest.HttpServerRequest, HttpServerRequest.fromWeb(sent)),
    Effect.provideService(Running, request),
    Effect.provide(node),
    withEveryLogLevel,
    Effect.provide(logsInto(world.logs)),
    Effect.runFork
  )
  request.fiber.addObserver((exit) => {
    request.finished = ++world.time
    if (request.disconnected) return
    if (!Exit.isSuccess(exit)) return void (request.status = String(exit.cause))
    request.status = exit.value.status
    request.cookies = Cookies.toSetCookieHeaders(exit.value.cookies).map(parseCookie)
    request.cookie = request.cookies.find((cookie) => cookie.name === name)?.value
    request.issued = request.cookies.find(({ name, value }) => value !== "" && !name.includes(".device"))?.value
    request.issuedDead = request.issued !== undefined && !request.isBystander && !world.holds(request.issued)
  })
  return request
}

// These browsers keep a cookie past its lifetime, as one that restores its tabs does.
const deliver = (world, request) => {
  request.arrived = ++world.time
  const jar = request.jar ?? world.jars[request.browser]
  for (const { name, value } of request.cookies ?? []) {
    if (value === "") delete jar[name]
    else jar[name] = value
  }
}

/** What may happen next to a request. A move that is listed more often is likelier. */
const movesOf = (world, request) => {
  const releases = [...request.waiting].flatMap((go) =>
    Array(4).fill(() => {
      request.waiting.delete(go)
      go()
    })
  )
  if (request.finished !== undefined) {
    return request.arrived || request.disconnected ? releases : [...releases, () => deliver(world, request)]
  }
  const disconnect = () => {
    request.disconnected = [...request.reached]
    request.connection.abort()
    abandon(request.fiber)
  }
  return request.flaky && !request.disconnected ? [...releases, disconnect] : releases
}

/** Runs the schedule that a seed stands for. `tamper` may give the nodes a faulty driver. */
export const simulate = (seed, tamper = (driver) => driver) =>
  Effect.gen(function* () {
    const random = generator(seed)
    const pick = (items) => items[Math.floor(random() * items.length)]
    const features = drawFeatures(pick)
    const world = makeWorld(features, tamper)
    const build = (...secrets) => withTime(Layer.build(world.site.nodeOver(world.driver, secrets)), world.now)
    // In a rotation, one node signs with the new secret while the other still only accepts it.
    const nodes = features.rotatesSecret
      ? [yield* build(newSecret, oldSecret), yield* build(oldSecret, newSecret)]
      : [yield* build(oldSecret), yield* build(oldSecret)]
    const [first, last] = features.rotatesSecret ? [yield* build(oldSecret), yield* build(newSecret)] : nodes

    const alone = async (node, details) => {
      const request = start(world, node, details)
      for (let turn = 0; request.finished === undefined; turn++) {
        if (turn > 100) return Object.assign(request, { status: "no answer" })
        await new Promise(setImmediate)
      }
      deliver(world, request)
      return request
    }
    // Each browser gives codes for one account, whose password it may have given before the schedule.
    const pendingOf = [pick(accountsOf(features)), pick(accountsOf(features))]
    const drawForm = () => {
      const [browser, id] = [pick([0, 0, 0, 1]), world.requests.length]
      const kind = features.hasAccounts && random() < 0.5 ? pick(accountKinds) : pick(kinds)
      if (kind === "begin") return { browser, kind, user: pendingOf[browser] }
      if (kind === "code")
        return {
          browser,
          kind: "login",
          user: pendingOf[browser],
          givenCode: pick([`${id}`, `${id}`, `${id}`, "wrong"])
        }
      const isCrossSite = random() < 0.15 && ["write", "token", "login"].includes(kind)
      return { browser, kind, user: pick(accountsOf(features)), isCrossSite, next: `p${id}` }
    }
    const nextRequest = () => {
      const earlier = world.requests.at(-1)
      const form = earlier?.scheduled && random() < 0.2 ? earlier.form : drawForm()
      return {
        ...form,
        form,
        looks: !["login", "logout", "farewell", "change"].includes(form.kind) || random() < 0.5,
        scheduled: true,
        uninterruptible: random() < 0.3,
        flaky: random() < 0.1
      }
    }

    yield* Effect.promise(async () => {
      const bystander = { isBystander: true, jar: {} }
      if (features.isNamed) await alone(first, { ...bystander, kind: "login" })
      for (const browser of [0, 1]) {
        if (random() < 0.85) await alone(first, { browser, kind: "seed" })
        if (random() < 0.6) await alone(first, { browser, kind: "login", user: pick(accountsOf(features)) })
      }
      world.elapsed += features.before
      for (const browser of features.hasAccounts ? [0, 1] : []) {
        if (random() < 0.7) await alone(first, { browser, kind: "begin", user: pendingOf[browser] })
      }
      world.site.state.upgrades = features.upgradesHashes

      let unsent = 2 + Math.floor(random() * 5)
      const send = () => {
        unsent--
        start(world, pick(nodes), nextRequest())
      }
      const isBusy = (request) => !request.finished || movesOf(world, request).length > 0
      // A request that runs on for a while reaches its commit before the others, which even picks would seldom give.
      let favourite
      for (let step = 0; unsent > 0 || world.requests.some(isBusy); step++) {
        if (step > 1500) return void (world.isStalled = true)
        if (random() < 0.2) favourite = pick(world.requests)
        const own = favourite && random() < 0.85 ? movesOf(world, favourite) : []
        const others = world.requests.flatMap((request) => movesOf(world, request))
        pick(own.length > 0 ? own : [...others, ...(unsent > 0 ? [send, send, send] : [])])?.()
        await settle()
      }

      // At the end: which tokens work, what each key opens, and what each browser has.
      const copyOf = (browser) => ({ jar: { ...world.jars[browser] } })
      for (const asked of world.requests.filter(({ status, token }) => token !== undefined && status === 200)) {
        asked.verified = (
          await alone(nodes[0], { ...copyOf(asked.browser), kind: "verify", token: asked.token })
        ).status
      }
      // A session is signed again by any use, even one that never asks for its user.
      for (const browser of [0, 1]) await alone(nodes[0], { browser, kind: "peek", looks: false })
      world.elapsed += features.after
      world.ends = []
      for (const browser of [0, 1]) world.ends.push(await alone(last, { ...copyOf(browser), kind: "once" }))
      world.opened = new Map()
      for (const key of new Set(
        world.requests.flatMap(({ browser, issued }) => (browser !== undefined && issued) || [])
      )) {
        world.opened.set(key, await alone(nodes[0], { kind: "read", jar: { [world.site.cookieName]: key } }))
      }
      if (features.isNamed) world.bystander = await alone(nodes[0], { ...bystander, kind: "read" })
    })
    return world
  }).pipe(Effect.scoped, Effect.runPromise)
