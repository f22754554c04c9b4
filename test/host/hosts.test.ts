// Sessions inside other frameworks, through a ManagedRuntime.
import { Cause, Effect, Exit, Option } from "#test/effect"
import { getRequestListener } from "@hono/node-server"
import { Auth, Csrf, CurrentSession, SessionHost, SessionStoreError } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as Django from "effect-session/Django"
import express from "express"
import { Hono } from "hono"
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { readFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { describe, expect, it, onTestFinished } from "vitest"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { fetchWith } from "../support/http.js"
import { root } from "../support/needs.js"
import { addToCart, Cart } from "../support/shop.js"
import { started } from "../support/stores.js"

const auth = Auth.make({ backends: [anyone()], id: (user) => user })
const login = auth.login({ user: "ada" })
const state = Effect.all([Effect.map(auth.getUser, Option.getOrNull), CurrentSession.get(Cart)])
const nextRedirect = Object.assign(new Error("NEXT_REDIRECT"), { digest: "NEXT_REDIRECT;replace;/account;307;" })

const listen = async (listener) => {
  const server = createServer(listener).listen(0, "127.0.0.1")
  onTestFinished(() => void server.close().closeAllConnections())
  await once(server, "listening")
  return `http://127.0.0.1:${server.address().port}`
}

const honoListener = (app) => getRequestListener(app.fetch, { overrideGlobalObjects: false })

// Each gives `handle` the host, and a function that sets a header in the framework's own way.
const frameworks = {
  Hono: (handle) =>
    honoListener(
      new Hono().all("*", async (c) => {
        await handle({ request: c.req.raw, response: c.res.headers }, (name, value) => c.res.headers.set(name, value))
        return c.text("done")
      })
    ),
  Express: (handle) =>
    express().use(async (request, response) => {
      await handle({ request, response }, (name, value) => response.set(name, value))
      if (!response.headersSent) response.send("done")
    })
}

/** Gives a browser, whose request has the framework run each of some effects, and gives how the last one ended. */
const start = async (framework) => {
  const store = { down: false }
  const driver = intercept(newDriver(), (_, call) => (store.down ? Effect.fail("down") : call))
  const { run } = await started(engineOver(driver))
  let current
  const url = await listen(framework((...given) => current(...given)))
  const browser =
    (jar = new Map()) =>
    async (effects, { own = {}, path = "/", ...init } = {}) => {
      const ended = new Promise((resolve) => {
        current = async (host, setHeader) => {
          for (const header of Object.entries(own)) setHeader(...header)
          let exit
          for (const effect of [effects].flat()) {
            exit = await run(Effect.exit(SessionHost.run(host, Effect.isEffect(effect) ? effect : effect(host))))
          }
          resolve(exit)
        }
      })
      const response = await fetchWith(jar, url + path, init)
      const exit = await ended
      return { ...response, jar, result: Exit.isSuccess(exit) ? exit.value : Cause.squash(exit.cause), exit }
    }
  return { browser, store, url, visit: browser() }
}

describe.each(Object.entries(frameworks))("in %s", (_, framework) => {
  it("a login lasts until the logout", async () => {
    const { visit } = await start(framework)
    const { cookies, headers } = await visit(Effect.andThen(addToCart("tea"), login))
    expect(cookies).toMatchObject([{ name: "__Host-sessionid", httponly: true, secure: true, "max-age": "1209600" }])
    expect([headers.get("vary"), headers.get("cache-control")]).toEqual(["Cookie", "private"])
    expect((await visit(state)).result).toEqual(["ada", ["tea"]])
    expect((await visit(auth.logout)).jar.size).toBe(0)
  })

  it("the framework's own headers are merged, or left alone if the session is not used", async () => {
    const { visit } = await start(framework)
    const own = { vary: "Accept", "cache-control": "public, max-age=60", "set-cookie": "theme=dark" }
    const summary = ({ cookies, headers }) => [headers.get("vary"), headers.get("cache-control"), cookies.length]
    expect(summary(await visit(Effect.void, { own }))).toEqual(["Accept", "public, max-age=60", 1])
    expect(summary(await visit(login, { own }))).toEqual(["Accept, Cookie", "private, max-age=60", 2])
  })

  it("a failed commit is a typed failure, even after a thrown redirect", async () => {
    const { store, visit } = await start(framework)
    store.down = true
    for (const effect of [login, Effect.andThen(login, Effect.die(nextRedirect))]) {
      const { cookies, exit } = await visit(effect)
      expect(Option.getOrUndefined(Cause.findErrorOption(exit.cause))).toBeInstanceOf(SessionStoreError)
      expect(cookies).toEqual([])
    }
  })

  it("a thrown redirect keeps the login, and is thrown on", async () => {
    const { browser } = await start(framework)
    for (const thrown of [nextRedirect, Response.redirect("https://site.example/"), { status: 303, location: "/" }]) {
      const visit = browser()
      expect((await visit(Effect.andThen(login, Effect.die(thrown)))).result).toBe(thrown)
      expect((await visit(state)).result).toEqual(["ada", []])
    }
  })

  it("a crash saves nothing but a logout", async () => {
    const { browser, visit } = await start(framework)
    const { jar } = await visit(login)
    const upstream = Object.assign(new Error("An upstream server answered 302."), { status: 302 })
    for (const crash of [Effect.die(upstream), Effect.die(null), Effect.fail(new Error("typed")), Effect.interrupt]) {
      await visit(Effect.andThen(addToCart("tea"), crash))
    }
    expect((await visit(state)).result).toEqual(["ada", []])
    const copy = browser(new Map(jar))
    expect((await visit(Effect.andThen(auth.logout, Effect.die("crash")))).result).toBe("crash")
    expect([jar.size, (await copy(state)).result]).toEqual([0, [null, []]])
  })

  it("guards and both defences against CSRF work", async () => {
    const { url, visit } = await start(framework)
    const guarded = Effect.andThen(addToCart("tea"), auth.requireUser({ redirectTo: "/login" }))
    expect((await visit(guarded, { path: "/cart?a=1" })).result.location).toBe("/login?next=%2Fcart%3Fa%3D1")
    const postFrom = (origin) => visit(Csrf.guard()(login), { method: "POST", headers: { origin } })
    expect((await postFrom("https://other.example")).result._tag).toBe("CsrfError")
    await postFrom(url)
    const { headers, result } = await visit(Effect.andThen(auth.requireUser(), state))
    expect([result, headers.get("cache-control")]).toEqual([["ada", ["tea"]], "no-store"])
    const token = (await visit(Csrf.token)).result
    const verdicts = Effect.forEach([token, "wrong"], (text) => Effect.isSuccess(Csrf.verify(text)))
    expect((await visit(verdicts)).result).toEqual([true, false])
  })

  it("parallel runs in one request make one session", async () => {
    const { visit } = await start(framework)
    const both = (host) =>
      Effect.forEach(["tea", "milk"], (item) => SessionHost.run(host, addToCart(item)), { concurrency: 2 })
    const { cookies } = await visit(both)
    expect([cookies.length, (await visit(state)).result]).toEqual([1, [null, ["tea", "milk"]]])
  })

  it("a second run in one request goes on from the first", async () => {
    const { visit } = await start(framework)
    const { cookies } = await visit([addToCart("tea"), login, addToCart("milk")])
    expect([cookies.length, (await visit(state)).result]).toEqual([1, ["ada", ["tea", "milk"]]])
  })
})

it("an effect that sends Express's response itself is told that its login was not saved", async () => {
  const { visit } = await start(frameworks.Express)
  await visit(addToCart("tea"))
  const { result } = await visit(({ response }) => Effect.map(login, () => void response.send("early")))
  expect([result.reason, (await visit(state)).result]).toEqual(["HeadersSent", [null, ["tea"]]])
})

it("the manual's lines for each framework are those of its example, which is built and run", () => {
  const blocks = readFileSync("docs/frameworks.md", "utf8").matchAll(/^\/\/ (examples\/\S+)\n([^]*?)\n(\n|```)/gm)
  const excerpts = Array.from(blocks, ([, file, lines]) => [file, lines.split("\n")])
  expect(new Set(excerpts.map(([file]) => file.split("/")[2])).size).toBe(7)
  for (const [file, lines] of excerpts) {
    expect(readFileSync(join(root, file), "utf8").split("\n"), file).toEqual(expect.arrayContaining(lines))
  }
})

describe("with a cookie getter and setter", () => {
  const open = async (engine = engineOver(newDriver())) => {
    const { run } = await started(engine)
    const jar = new Map()
    const host = {
      getCookies: () => [...jar.values()],
      setCookie: (name, value, attributes) =>
        attributes.maxAge === 0 ? jar.delete(name) : jar.set(name, { name, value, ...attributes })
    }
    const visit = (effect, more) =>
      run(Effect.catch(SessionHost.run({ ...host, ...more }, effect), (error) => Effect.succeed(error)))
    return { jar, visit }
  }

  it("the setter gets the real value and the attributes", async () => {
    const { jar, visit } = await open()
    await visit(login)
    expect(jar.get("__Host-sessionid")).toStrictEqual({
      name: "__Host-sessionid",
      value: expect.stringMatching(/^[\w-]{32,}$/),
      path: "/",
      secure: true,
      httpOnly: true,
      sameSite: "lax",
      maxAge: 1209600,
      expires: expect.any(Date)
    })
    expect(await visit(auth.requireUser())).toBe("ada")
    await visit(auth.logout)
    expect([jar.size, (await visit(auth.requireUser()))._tag]).toEqual([0, "LoginRequired"])
  })

  it("a session that takes several cookies comes back whole", async () => {
    const { jar, visit } = await open(CookieStore.layer({ secret }))
    const large = randomBytes(4000).toString("base64")
    await visit(addToCart(large))
    expect([jar.size, await visit(state)]).toEqual([2, [null, [large]]])
  })

  it("a signed cookie that the setter has percent-encoded opens from a request's header too", async () => {
    const { jar, visit } = await open(Django.layerSignedCookies({ secret }))
    await visit(addToCart("tea"))
    const cookie = `sessionid=${encodeURIComponent(jar.get("sessionid").value)}`
    const { run } = await started(Django.layerSignedCookies({ secret }))
    const host = { request: new Request("https://site.example", { headers: { cookie } }), response: new Headers() }
    expect([cookie.includes("%3A"), await run(SessionHost.run(host, state))]).toEqual([true, [null, ["tea"]]])
  })

  it("another cookie's value cannot pass for the session's", async () => {
    const { jar, visit } = await open()
    await visit(login)
    const value = `x; __Host-sessionid=${jar.get("__Host-sessionid").value}`
    expect(await visit(state, { getCookies: () => [{ name: "other", value }] })).toEqual([null, []])
  })

  it("with no setter, a write is saved unless it needs a cookie", async () => {
    const { visit } = await open()
    const readOnly = { setCookie: undefined }
    expect((await visit(login, readOnly)).reason).toBe("HeadersSent")
    await visit(login)
    expect(await visit(addToCart("tea"), readOnly)).toEqual(["tea"])
    expect(await visit(state, readOnly)).toEqual(["ada", ["tea"]])
  })

  it("with no setter, a cookie from before a change of password is anonymous", async () => {
    const { visit } = await open(CookieStore.layer({ secret }))
    const under = (hash) => Auth.make({ backends: [anyone()], id: (user) => user, passwordHash: () => hash })
    await visit(under("old").login({ user: "ada" }))
    const userUnder = (hash) => visit(Effect.map(under(hash).getUser, Option.getOrNull), { setCookie: undefined })
    expect([await userUnder("old"), await userUnder("new")]).toEqual(["ada", null])
  })

  it("Csrf.guard refuses until it is given the request", async () => {
    const { visit } = await open()
    const guarded = Csrf.guard()(Effect.succeed("in"))
    expect((await visit(guarded))._tag).toBe("CsrfError")
    expect(await visit(guarded, { request: { method: "POST", headers: { "sec-fetch-site": "same-origin" } } })).toBe(
      "in"
    )
  })
})
