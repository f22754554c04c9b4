// What each engine must do on each runtime, asked over HTTP of the site in site.js.
import { expect, it } from "vitest"
import { fetchWith } from "../support/http.js"

/** A visitor with a cookie jar, as a function that posts to one of the site's routes. */
export const visitorOf = (base, jar = new Map()) =>
  Object.assign(
    (route, body = {}) => fetchWith(jar, `${base}/${route}`, { method: "POST", body: JSON.stringify(body) }),
    {
      jar
    }
  )

/** Sends `count` requests at once, and gives their statuses. */
export const atOnce = (count, send) => Promise.all(Array.from({ length: count }, async () => (await send()).status))

/** Declares the tests of one engine. `base` gives its address, once the runtime has started. */
export const engineSuite = (base, { server = true, shared = true, users = true }) => {
  it("answers 20 first requests at once", async () => {
    expect(await atOnce(20, () => visitorOf(base())("count"))).toEqual(Array(20).fill(200))
  })

  it("counts visits through a login, until a logout", async () => {
    const send = visitorOf(base())
    const ada = { username: "ada", password: "analytical engine" }
    expect([(await send("count")).body, (await send("count")).body]).toEqual([1, 2])
    await send("signup", ada)
    expect((await send("login", { ...ada, password: "wrong" })).body).toBe(false)
    expect((await send("me")).status).toBe(401)

    const anonymous = visitorOf(base(), new Map(send.jar))
    const { cookies } = await send("login", ada)
    expect(cookies).toEqual([expect.objectContaining({ name: "__Host-sessionid", httponly: true, secure: true })])
    expect([(await send("me")).body, (await send("count")).body]).toEqual(["ada", 3])
    expect((await anonymous("me")).status).toBe(401)

    const copy = visitorOf(base(), new Map(send.jar))
    await send("logout")
    expect(send.jar.size).toBe(0)
    // Where the cookie is the session, a copy of it cannot be revoked.
    expect((await copy("me")).status).toBe(server ? 401 : 200)
  })

  it(server ? "counts each of 20 parallel increments" : "answers 20 parallel increments, and keeps one", async () => {
    const send = visitorOf(base())
    await send("count")
    expect(await atOnce(20, () => send("count"))).toEqual(Array(20).fill(200))
    expect((await send("count")).body).toBe(server ? 22 : 3)
  })

  it("passes the conformance suite", async () => {
    const { body } = await visitorOf(base())("conformance", { server, shared, users })
    expect(body.filter(({ error }) => error !== undefined)).toEqual([])
    expect(body.length).toBeGreaterThan(5)
  })
}
