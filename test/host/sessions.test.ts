// `SessionHost.make`, in its three shapes. The real frameworks are in test/frameworks.
import { Effect, HttpServerResponse, Latch, Layer, Option } from "#test/effect"
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import { Auth, Csrf, CurrentSession, SessionHost, SessionStore } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import express from "express"
import { AsyncLocalStorage } from "node:async_hooks"
import { once } from "node:events"
import { createServer } from "node:http"
import { Readable } from "node:stream"
import { setImmediate as nextTurn } from "node:timers/promises"
import { describe, expect, it, onTestFinished } from "vitest"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { secret, unique } from "../support/engines.js"
import { fetchWith, logsInto, parseCookie } from "../support/http.js"
import { until } from "../support/servers.js"
import { addToCart, Cart } from "../support/shop.js"

const auth = Auth.make({ backends: [anyone()], id: (user) => user })
const login = auth.login({ user: "ada" })
const state = Effect.all([Effect.map(auth.getUser, Option.getOrNull), CurrentSession.get(Cart)])
const nextRedirect = Object.assign(new Error("NEXT_REDIRECT"), { digest: "NEXT_REDIRECT;replace;/a;b;307;" })

const tooMany = {
  [HttpServerRespondable.symbol]: () =>
    Effect.succeed(HttpServerResponse.text("Slow down.", { status: 429, headers: { "retry-after": "7" } }))
}

const make = (layer, options, name = unique()) => {
  const sessions = SessionHost.make(name, layer, options)
  onTestFinished(sessions.dispose)
  return sessions
}

/** Sessions on a store that makes each call wait, as a real one does. */
const open = (options, settings) => {
  const store = { down: false, calls: [], logs: [] }
  const driver = intercept(newDriver(), (name, call) => {
    store.calls.push(name)
    return Effect.andThen(
      Effect.promise(() => nextTurn()),
      store.down ? Effect.fail("down") : call
    )
  })
  return { store, sessions: make(Layer.provideMerge(engineOver(driver, settings), logsInto(store.logs)), options) }
}

const listen = async (listener) => {
  const server = createServer(listener).listen(0, "127.0.0.1")
  onTestFinished(() => void server.close().closeAllConnections())
  await once(server, "listening")
  return `http://127.0.0.1:${server.address().port}`
}

/** Holds each fiber until `count` have come. The last one then wakes the rest, as a pool or a cache does. */
const meeting = (count) => {
  const all = Latch.makeUnsafe()
  let arrived = 0
  return Effect.suspend(() => (++arrived === count ? all.open : all.await))
}

describe("the runtime", () => {
  const counted = (builds, layer = engineOver(newDriver())) =>
    Layer.unwrap(
      Effect.suspend(() => (builds.count++ < builds.failures ? Effect.fail("not yet") : Effect.succeed(layer)))
    )
  const storeOf = async (sessions) => (await sessions.runtime()).runPromise(SessionStore.SessionStore)

  it("is built on first use, and once for a name", async () => {
    const [builds, name] = [{ count: 0, failures: 0 }, unique()]
    const evaluations = [1, 2, 3].map(() => make(counted(builds), {}, name))
    await evaluations[0].web(new Request("https://site.example"), () => new Response())
    expect(builds.count).toBe(0)
    expect(new Set(await Promise.all(evaluations.map(storeOf))).size).toBe(1)
    expect(builds.count).toBe(1)
  })

  it("is built again after a failure, and after it is disposed of", async () => {
    const builds = { count: 0, failures: 1 }
    const sessions = make(counted(builds))
    await expect(sessions.runtime()).rejects.toBe("not yet")
    await sessions.runtime()
    await sessions.dispose()
    await sessions.runtime()
    expect(builds.count).toBe(3)
  })

  it("is not shared by two names, even for one Layer", async () => {
    const layer = engineOver(newDriver())
    expect(await storeOf(make(layer))).not.toBe(await storeOf(make(layer)))
  })

  it("is not built inside the request of the visitor who comes first", async () => {
    let job
    const background = Layer.effectDiscard(Effect.sync(() => void (job = sessions.run(state).catch((error) => error))))
    const sessions = make(Layer.merge(engineOver(newDriver()), background))
    await sessions.web(new Request("https://site.example"), async () => Response.json(await sessions.run(state)))
    expect((await job).message).toMatch(/found no request/)
  })

  it("names what is missing", async () => {
    const layer = engineOver(newDriver())
    expect(() => SessionHost.make(layer)).toThrow(/takes a name first/)
    expect(() => SessionHost.make("a", layer, { cookies: () => {} })).toThrow(/cookies and headers go together/)
    await expect(make(layer).run(state)).rejects.toThrow(/found no request.*inside `web`/)
  })
})

// Each serves a handler that is given `run`, and gives a status and headers. As frameworks do, they answer a throw with 500.
const shapes = {
  web: async (sessions, handle) => {
    const app = async (request) => {
      try {
        const { body, ...init } = await handle(request.headers.get("x-handler"), sessions.run)
        return Response.json(body ?? null, init)
      } catch {
        return new Response("The framework's page.", { status: 500, headers: { etag: '"page"' } })
      }
    }
    return listen(async ({ headers, method, url }, response) => {
      const request = new Request(`http://${headers.host}${url}`, { headers, method })
      const sent = await sessions.web(request, () => app(request))
      response.writeHead(sent.status, [...sent.headers].flat()).end(await sent.text())
    })
  },
  node: (sessions, handle) =>
    listen(
      express()
        .use(sessions.node)
        .use(async (request, response) => {
          const run = (effect) => sessions.run(effect, request)
          const { body, headers = {}, status = 200 } = await handle(request.headers["x-handler"], run)
          response.writeHead(status, { "content-type": "application/json", ...headers })
          response.end(JSON.stringify(body ?? null))
        })
        .use((_error, _request, response, _next) => response.status(500).send("The framework's page."))
    )
}

describe.each(Object.entries(shapes))("round a %s handler", (_, shape) => {
  const start = async (options, settings) => {
    const { sessions, store } = open(options, settings)
    const handlers = []
    const url = await shape(sessions, (index, run) => handlers[index](run))
    const browser =
      (jar = new Map()) =>
      (handler, path = "/", init = {}) => {
        const handle = Effect.isEffect(handler) ? async (run) => ({ body: await run(handler) }) : handler
        return fetchWith(jar, url + path, {
          ...init,
          headers: { ...init.headers, "x-handler": handlers.push(handle) - 1 }
        })
      }
    return { browser, sessions, store, visit: browser() }
  }

  it("parallel loaders have one session, with one load and one commit", async () => {
    const { store, visit } = await start()
    const loaders = async (run) => ({
      body: await Promise.all([Csrf.token, addToCart("tea"), Csrf.token].map((e) => run(e)))
    })
    await visit(state)
    store.calls.length = 0
    const { body, cookies } = await visit(loaders)
    expect([cookies.length, store.calls]).toEqual([1, ["insert"]])
    expect((await visit(Effect.isSuccess(Effect.all([body[0], body[2]].map(Csrf.verify))))).body).toBe(true)
    store.calls.length = 0
    await visit(loaders)
    expect(store.calls).toEqual(["get", "replace"])
  })

  it("a loader that follows a login's action has the login and a token that works", async () => {
    const { visit } = await start()
    await visit(addToCart("tea"))
    const { body } = await visit(async (run) => ({ body: await run(login).then(() => run(Csrf.token)) }))
    expect((await visit(Effect.andThen(Csrf.verify(body), state))).body).toEqual(["ada", ["tea"]])
  })

  it("our headers are merged into the last that the framework set", async () => {
    const { visit } = await start()
    const headers = { vary: "Origin", "cache-control": "public, max-age=60", "set-cookie": "theme=dark" }
    const summary = ({ cookies, headers }) => [headers.get("vary"), headers.get("cache-control"), cookies.length]
    expect(summary(await visit(() => ({ headers })))).toEqual(["Origin", "public, max-age=60", 1])
    const loggedIn = await visit(async (run) => ({ headers, body: await run(login) }))
    expect(summary(loggedIn)).toEqual(["Origin, Cookie", "private, max-age=60", 2])
  })

  it("an error that has a response answers with it, and what came before it is saved", async () => {
    const { visit } = await start()
    const sent = await visit(Effect.andThen(addToCart("tea"), auth.requireUser({ redirectTo: "/login" })), "/cart?a=1")
    expect([sent.status, sent.headers.get("location"), sent.text]).toEqual([303, "/login?next=%2Fcart%3Fa%3D1", ""])
    expect((await visit(state)).body).toEqual([null, ["tea"]])
    expect(await visit(auth.requireUser())).toMatchObject({ status: 401, text: "Log in to continue." })
    const crossSite = { method: "POST", headers: { origin: "https://other.example" } }
    expect((await visit(Csrf.guard()(login), "/", crossSite)).status).toBe(403)
    const { headers, status, text } = await visit(Effect.fail(tooMany))
    expect([status, text, headers.get("retry-after"), headers.get("etag")]).toEqual([429, "Slow down.", "7", null])
  })

  it("an error that the handler caught does not answer for a later one", async () => {
    const { visit } = await start()
    expect((await visit((run) => run(auth.requireUser()).catch(() => run(Effect.fail(tooMany))))).status).toBe(429)
  })

  it("the framework's own answer to such an error stands", async () => {
    const { visit } = await start({ error: (status, text) => ({ status, body: `Sorry. ${text}` }) })
    const { body, headers, status } = await visit((run) => run(Effect.fail(tooMany)).catch((page) => page))
    expect([status, body, headers.get("retry-after")]).toEqual([429, "Sorry. Slow down.", "7"])
  })

  it("the framework's redirects pass through, and ours can be made its own", async () => {
    const { visit } = await start({ redirect: (to) => `go to ${to}` })
    const thrownBy = async (effect) => {
      let thrown
      await visit((run) => run(effect).catch((error) => ((thrown = error), {})))
      return thrown
    }
    expect(await thrownBy(auth.requireUser({ redirectTo: "/login" }))).toBe("go to /login?next=%2F")
    expect(await thrownBy(auth.requireUser({ redirectTo: "/login", next: "/cart" }))).toBe("go to /login?next=%2Fcart")
    expect(await thrownBy(Effect.andThen(addToCart("tea"), Effect.die(nextRedirect)))).toBe(nextRedirect)
    expect((await visit(state)).body).toEqual([null, ["tea"]])
  })

  it("an outage is a 503, whether a load or the commit meets it, and spares a page with no session", async () => {
    const { store, visit } = await start()
    await visit(addToCart("tea"))
    const headers = { location: "/thanks", "access-control-allow-origin": "https://app.example" }
    const sent = await visit(async (run) => {
      await run(addToCart("milk"))
      store.down = true
      return { status: 303, headers, body: "saved" }
    })
    expect(sent).toMatchObject({ status: 503, text: "Sessions are unavailable. Try again shortly.", cookies: [] })
    expect(Object.keys(headers).map((name) => sent.headers.get(name))).toEqual([null, "https://app.example"])
    expect([(await visit(state)).status, (await visit(() => ({}))).status]).toEqual([503, 200])
  })

  it("a 500 saves nothing but a logout", async () => {
    const { visit } = await start()
    const thenCrash = (effect) => (run) => run(effect).then(() => Promise.reject(new Error("crash")))
    await visit(login)
    expect(await visit(thenCrash(addToCart("tea")))).toMatchObject({ status: 500, text: "The framework's page." })
    expect((await visit(state)).body).toEqual(["ada", []])
    expect((await visit(thenCrash(auth.logout))).cookies).toMatchObject([{ "max-age": "0" }])
  })

  it("an effect that fails takes back its own changes, even if the framework answers 200", async () => {
    const { visit } = await start()
    await visit(async (run) => {
      await run(addToCart("tea"))
      await run(Effect.andThen(addToCart("poison"), Effect.die("crash"))).catch(() => {})
      return { body: await run(addToCart("milk")) }
    })
    expect((await visit(state)).body).toEqual([null, ["tea", "milk"]])
  })

  it("an effect that fails does not take the changes of one beside it", async () => {
    const { visit } = await start()
    const both = meeting(2)
    const effects = [Effect.andThen(both, Effect.fail("missing")), Effect.andThen(addToCart("tea"), both)]
    await visit(async (run) => ({ body: (await Promise.allSettled(effects.map((effect) => run(effect)))).length }))
    expect((await visit(state)).body).toEqual([null, ["tea"]])
  })

  it("after the response, a write is saved at once, and one that needs a cookie is refused", async () => {
    const { visit } = await start()
    let late
    const keepRun = (run) => ((late = AsyncLocalStorage.bind(run)), {})
    await visit(keepRun)
    await expect(late(addToCart("lost"))).rejects.toMatchObject({ reason: "HeadersSent" })
    await visit(addToCart("tea"))
    await visit(keepRun)
    await late(addToCart("milk"))
    expect((await visit(state)).body).toEqual([null, ["tea", "milk"]])
  })

  it("with saveEveryRequest, a request that runs no effect extends the session", async () => {
    const { visit } = await start({}, { expiry: { saveEveryRequest: true } })
    await visit(login)
    expect((await visit(() => ({}))).cookies).toHaveLength(1)
  })

  it("twenty visitors who wait for one another inside an effect each keep their own session", async () => {
    const { browser } = await start()
    const visitors = Array.from({ length: 20 }, (_, i) => [`item ${i}`, browser()])
    await Promise.all(visitors.map(([item, visit]) => visit(addToCart(item))))
    const all = meeting(20)
    const nested = async (run) => {
      const inner = Effect.promise(() => run(CurrentSession.get(Cart)))
      return { body: await run(Effect.andThen(all, inner)) }
    }
    const seen = await Promise.all(visitors.map(([, visit]) => visit(nested)))
    expect(seen.map(({ body }) => body)).toEqual(visitors.map(([item]) => [item]))
  })
})

describe("web", () => {
  const request = (url = "https://site.example/") => new Request(url)

  it("leaves alone a response that the application keeps for every visitor", async () => {
    const { sessions } = open()
    for (const kept of [new Response(null, { status: 204 }), Response.redirect("https://site.example/")]) {
      const sent = await sessions.web(request(), () => sessions.run(login).then(() => kept))
      expect([sent.headers.has("set-cookie"), kept.headers.has("set-cookie")]).toEqual([true, false])
    }
  })

  it("answers for a throw that must carry a cookie, and throws any other on", async () => {
    const { sessions } = open()
    const throwing = (effect, thrown) =>
      sessions.web(request(), () => sessions.run(effect).then(() => Promise.reject(thrown)))
    for (const thrown of [nextRedirect, { status: 307, location: "/a;b" }]) {
      const { headers, status } = await throwing(login, thrown)
      expect([status, headers.get("location"), headers.has("set-cookie")]).toEqual([307, "/a;b", true])
      await expect(throwing(state, thrown)).rejects.toBe(thrown)
    }
    await expect(throwing(addToCart("tea"), "crash")).rejects.toBe("crash")
    expect((await throwing(auth.requireUser())).status).toBe(401)
  })

  it("gives a guard the address of an event's page", async () => {
    const { sessions } = open()
    const event = {
      request: request("https://site.example/cart/__data.json"),
      url: new URL("https://site.example/cart")
    }
    const { headers } = await sessions.web(event, () => sessions.run(auth.requireUser({ redirectTo: "/login" })))
    expect(headers.get("location")).toBe("/login?next=%2Fcart")
  })
})

describe("node", () => {
  const serve = async (handler) => {
    const { sessions, store } = open()
    const url = await listen((request, response) =>
      sessions.node(request, response, () => handler(response, (effect) => sessions.run(effect, request)))
    )
    return { sessions, store, url }
  }

  it("passes a long stream whole, and drops it if the commit fails", async () => {
    const chunks = Array(200).fill("x".repeat(10_000))
    const { store, url } = await serve(async (response, run) => {
      await run(addToCart("tea"))
      Readable.from(chunks).pipe(response)
    })
    const { cookies, text } = await fetchWith(new Map(), url)
    expect([cookies.length, text.length]).toEqual([1, 2_000_000])
    store.down = true
    expect(await fetchWith(new Map(), url)).toMatchObject({ status: 503, text: expect.stringMatching(/^Sessions are/) })
  })

  it("says that a response has been sent while it is held, and keeps its length", async () => {
    let seen
    const { url } = await serve(async (response, run) => {
      await run(addToCart("tea"))
      response.end("done")
      seen = [response.headersSent, response.writableEnded]
    })
    expect((await fetch(url)).headers.get("content-length")).toBe("4")
    expect(seen).toEqual([true, true])
  })

  it("merges after a later middleware that sets headers at the last moment", async () => {
    const { url } = await serve(async (response, run) => {
      const { writeHead } = response
      response.writeHead = (...args) => {
        response.writeHead = writeHead
        response.setHeader("cache-control", "public")
        return writeHead.apply(response, args)
      }
      await run(addToCart("tea"))
      response.end()
    })
    expect((await fetch(url)).headers.get("cache-control")).toBe("private")
  })

  it("sends flushed headers before there is a body, and takes them as a list", async () => {
    const { url } = await serve(async (response, run) => {
      await run(addToCart("tea"))
      response.writeHead(201, "Made", ["set-cookie", "a=1", "set-cookie", "b=2"]).flushHeaders()
    })
    const { headers, statusText } = await fetch(url)
    expect([statusText, headers.getSetCookie().length]).toEqual(["Made", 3])
  })

  it("carries out the logout of a client that left before its answer", async () => {
    const steps = [login, auth.logout]
    const { url } = await serve(async (response, run) => {
      const step = steps.shift() ?? state
      const result = await run(step)
      if (step === auth.logout) response.destroy()
      else response.end(JSON.stringify(result ?? null))
    })
    const jar = new Map()
    await fetchWith(jar, url)
    await expect(fetchWith(jar, url)).rejects.toThrow()
    await until(async () => (await fetchWith(jar, url)).text === "[null,[]]")
  })
})

describe("with a cookie jar", () => {
  /** Behaves as Next.js does, for one browser. `request(phase)` makes the request that the next calls are in. */
  const start = ({ prepare, settings, layer } = {}) => {
    const cookies = new Map()
    let current
    const refuse = () => {
      throw new Error("Cookies can only be modified in an action.")
    }
    const options = { prepare, cookies: async () => current.jar, headers: async () => current.headers }
    const { sessions, store } = layer ? { sessions: make(layer, options) } : open(options, settings)
    const request = (phase, headers = new Headers()) => {
      const getAll = () => Array.from(cookies, ([name, value]) => ({ name, value }))
      const set = (name, value, { maxAge }) => (maxAge === 0 ? cookies.delete(name) : cookies.set(name, value))
      current = { headers, jar: phase === "render" ? { getAll, set: refuse, delete: refuse } : { getAll, set } }
      return sessions.run
    }
    const throughProxy = async (path = "/") => {
      let forwarded
      const proxy = sessions.proxy((init) => ((forwarded = init.request.headers), new Response()))
      const cookie = Array.from(cookies, (pair) => pair.join("=")).join("; ")
      const response = await proxy(new Request(`https://site.example${path}`, { headers: { cookie } }))
      for (const { name, value } of response.headers.getSetCookie().map(parseCookie)) cookies.set(name, value)
      return { forwarded, response }
    }
    return { cookies, request, store, throughProxy }
  }

  it.each([
    ["a server's store", undefined],
    ["cookies", CookieStore.layer({ secret })]
  ])("parallel calls on %s make one session, and each has set the cookie when it ends", async (_, layer) => {
    const { cookies, request } = start({ layer })
    const run = request("action")
    const mayEnd = Latch.makeUnsafe()
    const slow = run(Effect.andThen(mayEnd.await, addToCart("slow")))
    await Promise.all(["tea", "milk"].map((item) => run(addToCart(item)).then(() => expect(cookies.size).toBe(1))))
    await run(mayEnd.open)
    await slow
    expect(await request("render")(state)).toEqual([null, ["tea", "milk", "slow"]])
  })

  it("a failed commit fails every call whose changes it carried", async () => {
    const { request, store } = start()
    await request("action")(state)
    store.down = true
    const [run, both] = [request("action"), meeting(2)]
    const results = await Promise.allSettled(["tea", "milk"].map((item) => run(Effect.andThen(addToCart(item), both))))
    expect(results.map(({ reason }) => reason?._tag)).toEqual(["SessionStoreError", "SessionStoreError"])
  })

  it("a page's components share one load, and a login there is refused, with the cure in the log", async () => {
    const { request, store } = start()
    await request("action")(addToCart("tea"))
    store.calls.length = 0
    const run = request("render")
    await Promise.all([run(state), run(state)])
    await run(state)
    expect(store.calls).toEqual(["get"])
    await expect(run(login)).rejects.toMatchObject({ reason: "HeadersSent" })
    expect(store.logs.join()).toMatch(/needs a cookie.*prepare/)
    expect(await request("render")(state)).toEqual([null, ["tea"]])
  })

  it("the proxy binds a new visitor's token, and tells the page its cookie and its address", async () => {
    const { cookies, request, throughProxy } = start({ prepare: Csrf.token })
    const { forwarded, response } = await throughProxy("/cart?a=1")
    expect(response.headers.get("cache-control")).toBe("private, no-store")
    expect(forwarded.get("cookie")).toContain(cookies.get("__Host-sessionid"))
    const run = request("render", forwarded)
    const token = await run(Csrf.token)
    await expect(run(auth.requireUser({ redirectTo: "/login" }))).rejects.toMatchObject({
      location: "/login?next=%2Fcart%3Fa%3D1"
    })
    await request("action")(Csrf.verify(token))
    expect([...(await throughProxy()).response.headers]).toEqual([])
  })

  it("the proxy lets through a request that a login has overtaken, and leaves its cookie alone", async () => {
    const { cookies, request, throughProxy } = start({ prepare: Csrf.token })
    await throughProxy()
    const before = cookies.get("__Host-sessionid")
    await request("action")(login)
    cookies.set("__Host-sessionid", before)
    const { response } = await throughProxy()
    expect([response.status, response.headers.has("set-cookie")]).toEqual([200, false])
  })

  it("the page that is rendered after a login or a logout has a token that works", async () => {
    const { request } = start({ prepare: Csrf.token, layer: CookieStore.layer({ secret }) })
    for (const action of [login, auth.logout]) {
      await request("action")(action)
      const token = await request("render")(Csrf.token)
      expect(await request("action")(Effect.isSuccess(Csrf.verify(token)))).toBe(true)
    }
  })

  it("the proxy extends a session, answers an outage, and is asked for once if it is missing", async () => {
    const { request, store, throughProxy } = start({ settings: { expiry: { saveEveryRequest: true } } })
    const warnings = () => store.logs.filter((line) => line.includes("do not extend")).length
    await request("action")(login)
    const { forwarded, response } = await throughProxy()
    await request("render", forwarded)(state)
    expect([response.headers.has("set-cookie"), warnings()]).toEqual([true, 0])
    await request("render")(state)
    await request("render")(state)
    expect(warnings()).toBe(1)
    store.down = true
    expect((await throughProxy()).response.status).toBe(503)
  })
})
