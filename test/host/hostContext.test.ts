// Frameworks find the current request through AsyncLocalStorage, which Effect 3 loses when one fiber wakes another.
import { Effect, Latch, Layer, ManagedRuntime } from "#test/effect"
import { CurrentSession, SessionHost } from "effect-session"
import { AsyncLocalStorage } from "node:async_hooks"
import { setImmediate as nextTurn } from "node:timers/promises"
import { describe, expect, it, onTestFinished } from "vitest"
import { engineOver, intercept, newDriver } from "../support/drivers.js"

const current = new AsyncLocalStorage()
const jar = () => current.getStore().jar
const names = Array.from({ length: 20 }, (_, i) => `visitor ${i}`)

// Like TanStack Start's, each of these is one object for all requests.
const hosts = {
  "a getter and a setter": {
    getCookies: () => Array.from(jar(), ([name, value]) => ({ name, value })),
    setCookie: (name, value) => jar().set(name, value)
  },
  "a request and a response": {
    get request() {
      return { headers: { cookie: Array.from(jar(), (pair) => pair.join("=")).join("; ") } }
    },
    response: {
      headersSent: false,
      getHeaders: () => ({}),
      setHeader: (name, lines) => name === "set-cookie" && jar().set(...lines[0].split(";")[0].split("="))
    }
  }
}

/** Holds each fiber until all the visitors' have come. The last one then wakes the rest, as a pool or a cache does. */
const meeting = () => {
  const all = Latch.makeUnsafe()
  let arrived = 0
  return Effect.suspend(() => (++arrived === names.length ? all.open : all.await))
}

const open = async ({ warm = true } = {}) => {
  const state = { wait: Effect.void }
  const driver = intercept(newDriver(), (_, call) => Effect.andThen(state.wait, call))
  const runtime = ManagedRuntime.make(
    Layer.unwrap(
      Effect.as(
        Effect.promise(() => nextTurn()),
        engineOver(driver)
      )
    )
  )
  onTestFinished(() => runtime.dispose())
  if (warm) await runtime.runPromise(Effect.void)
  const visitors = names.map((name) => ({ name, jar: new Map() }))
  const visit = (handler) => (visitor) => current.run(visitor, () => runtime.runPromise(handler(visitor.name)))
  const atOnce = (handler) => Promise.all(visitors.map(visit(handler)))
  const inTurn = async (handler) => {
    const results = []
    for (const visitor of visitors) results.push(await visit(handler)(visitor))
    return results
  }
  return { atOnce, inTurn, state, visitors }
}

const readName = Effect.map(CurrentSession.entries, (entries) => Object.fromEntries(entries).name)

describe.each(Object.entries(hosts))("with %s that find the request themselves", (_, host) => {
  const signUp = (name) => SessionHost.run(host, CurrentSession.set("name", name))
  const whoAmI = () => SessionHost.run(host, readName)

  it("twenty new visitors who wait for one store each get their own cookie", async () => {
    const { atOnce, inTurn, state } = await open()
    state.wait = meeting()
    await atOnce(signUp)
    expect(await inTurn(whoAmI)).toEqual(names)
  })

  it("twenty first visitors who wait for the runtime each get their own cookie", async () => {
    const { atOnce, inTurn } = await open({ warm: false })
    await atOnce(signUp)
    expect(await inTurn(whoAmI)).toEqual(names)
  })

  it.each([
    ["in the handler", (shared) => Effect.andThen(shared, whoAmI())],
    ["in a fiber of its own", (shared) => Effect.andThen(shared, Effect.timeout(whoAmI(), "1 minute"))],
    ["inside the effect", (shared) => Effect.suspend(() => Effect.andThen(shared, whoAmI()))]
  ])("each reads their own session after waiting for something shared, with `run` %s", async (_, handler) => {
    const { atOnce, inTurn } = await open()
    await inTurn(signUp)
    const shared = meeting()
    expect(await atOnce(() => handler(shared))).toEqual(names)
  })

  it("an effect that is made once, during the first visitor's request, serves each visitor their own", async () => {
    const { atOnce, inTurn, state, visitors } = await open()
    await inTurn(signUp)
    // Frameworks import a route's module when it is first asked for.
    const reused = await current.run(visitors[0], async () => whoAmI())
    state.wait = meeting()
    expect(await atOnce(() => reused)).toEqual(names)
  })
})

it("a caller who has lost the request before calling `run` is served by binding the host, as the manual says", async () => {
  const { atOnce, inTurn } = await open()
  const { getCookies, setCookie } = hosts["a getter and a setter"]
  await inTurn((name) => SessionHost.run({ getCookies, setCookie }, CurrentSession.set("name", name)))
  const shared = meeting()
  const handler = () => {
    const host = { getCookies: AsyncLocalStorage.bind(getCookies), setCookie: AsyncLocalStorage.bind(setCookie) }
    return Effect.flatMap(shared, () => SessionHost.run(host, readName))
  }
  expect(await atOnce(handler)).toEqual(names)
})
