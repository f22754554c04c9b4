// One suite for every app in examples/frameworks, which sees only what a visitor sees: `npm run test:frameworks`.
// To try one app, add `-- -t "hono on Effect 4"`.
import * as fs from "node:fs"
import { join } from "node:path"
import { afterAll, beforeAll, describe, expect, it, onTestFailed, onTestFinished } from "vitest"
import { launch } from "../support/browser.js"
import { has, secret } from "../support/engines.js"
import { needs } from "../support/needs.js"
import { startPostgres, until } from "../support/servers.js"
import { build, install, start } from "./apps.js"
import { visitorOf } from "./visitor.js"

// `navigates` marks an app that moves between pages in the browser, and whose development server keeps its process.
// `setUp` is the file that makes its sessions.
const apps = [
  { name: "hono", major: 4 },
  { name: "express", major: 4 },
  { name: "express", major: 3 },
  { name: "fastify", major: 4 },
  { name: "react-router", major: 4, navigates: true, setUp: "app/sessions.server.ts" },
  { name: "sveltekit", major: 4, navigates: true, setUp: "src/sessions.server.ts" },
  { name: "tanstack-start", major: 4, navigates: true, setUp: "src/sessions.server.ts" },
  { name: "tanstack-start", major: 3, navigates: true },
  // An action cannot choose its status.
  { name: "next", major: 4, navigates: true, setUp: "sessions.ts", refusedForm: 500 }
]

const cookieName = "__Host-sessionid"
const sessionCookieOf = ({ cookies }) => cookies.findLast(({ name }) => name === cookieName)
const times = (count, f) => Promise.all(Array.from({ length: count }, (_, i) => f(i)))

let postgres
beforeAll(async () => {
  if (!needs.postgres.find()) throw new Error(`This suite needs PostgreSQL: ${needs.postgres.from}`)
  postgres = await startPostgres()
})
afterAll(() => postgres?.stop())

describe.each(apps.map((app) => [app.name, app.major, app]))(
  "%s on Effect %i",
  (name, major, { navigates, refusedForm = 403, setUp = "server.ts" }) => {
    let directory, server

    const settings = (more) => ({ SESSION_SECRET: secret, SESSION_ENGINE: postgres.url, ...more })
    const showingOutput = (running) => {
      onTestFailed(() => console.error(running.output.slice(-4000)))
      return running.url
    }
    const newVisitor = (jar) => visitorOf(showingOutput(server), jar)
    const startAnother = async (script, more) => {
      const another = await start(directory, script, settings(more))
      onTestFinished(another.stop)
      return { ...visitorOf(showingOutput(another)), output: () => another.output }
    }

    beforeAll(async () => {
      directory = await install(name, major)
      await build(directory)
      server = await start(directory, "start", settings())
    }, 900_000)
    afterAll(() => server?.stop())

    it("counts each of 20 parallel increments", async () => {
      const { get } = newVisitor()
      expect((await get("/count")).text).toBe("count 1")
      expect(await times(20, async () => (await get("/count")).status)).toEqual(Array(20).fill(200))
      expect((await get("/count")).text).toBe("count 22")
    })

    it("guards a page, logs in under a new key with the data, and logs out for good", async () => {
      const { get, jar, logIn, submit } = newVisitor()
      await get("/count")
      const anonymous = jar.get(cookieName)
      const { location } = await get("/account")
      expect([location, (await get("/me")).status]).toEqual(["/login?next=%2Faccount", 401])

      expect((await logIn("ada", await get(location))).location).toBe("/account")
      expect(jar.get(cookieName)).not.toBe(anonymous)
      const account = await get("/account")
      expect(account.text).toContain("Logged in as ada")
      expect(account.headers.get("cache-control")).toContain("no-store")
      expect([(await get("/me")).text, (await get("/count")).text]).toEqual(["ada", "count 2"])

      const thief = newVisitor(new Map(jar))
      expect((await submit(account, "Log out")).location).toBe("/login")
      expect([(await get("/me")).status, (await thief.get("/me")).status]).toEqual([401, 401])
    })

    it.each([
      ["the layout's", "Log out", "/login"],
      ["the page's", "Log in", "/account"]
    ])(
      "gives a new visitor one session, in which %s token works and a stranger's does not",
      async (_, button, goesTo) => {
        const [visitor, stranger] = [newVisitor(), newVisitor()]
        const typed = { username: "ada", password: "analytical engine" }
        const page = await visitor.get("/login")
        expect(page.cookies.map(({ name }) => name)).toEqual([cookieName])
        expect(page.headers.get("cache-control")).toMatch(/private|no-store/)
        expect((await visitor.submit(await stranger.get("/login"), button, typed)).status).toBe(refusedForm)
        expect((await visitor.submit(page, button, typed)).location).toBe(goesTo)
      }
    )

    it("keeps the application's cookie and headers, but never sends the key as public", async () => {
      const { get } = newVisitor()
      for (const { cookies, headers } of [await get("/count"), await get("/count")]) {
        expect(new Set(cookies.map(({ name }) => name))).toEqual(new Set([cookieName, "theme"]))
        expect(headers.get("cache-control")).toMatch(/^private/)
        expect(headers.get("vary").split(/, */)).toEqual(expect.arrayContaining(["Accept-Language", "Cookie"]))
      }
      const { cookies, headers } = await get("/health")
      expect([cookies, headers.get("cache-control")]).toEqual([[], "public, max-age=60"])
    })

    it("shows each of 20 visitors at once only their own session", async () => {
      const seen = await times(20, async (i) => {
        const { get, logIn } = newVisitor()
        await get("/count")
        await logIn(`visitor ${i}`)
        const [account, me, count] = await Promise.all(["/account", "/me", "/count"].map(get))
        return [/Logged in as ([\w ]+)/.exec(account.text)?.[1], me.text, count.text]
      })
      expect(seen).toEqual(await times(20, (i) => [`visitor ${i}`, `visitor ${i}`, "count 2"]))
    })

    it("answers 503 in an outage, and logs nobody out", async () => {
      const { get, logIn } = newVisitor()
      await logIn("ada")
      await postgres.kill()
      try {
        const answers = await Promise.all([get("/count"), get("/account"), newVisitor().get("/login"), get("/health")])
        expect(answers.map(({ status }) => status)).toEqual([503, 503, 503, 200])
        expect(answers.filter(sessionCookieOf)).toEqual([])
      } finally {
        await postgres.start()
      }
      await until(async () => (await get("/me")).text === "ada", "the store to be found again")
    })

    it("extends a session that only a page reads", async () => {
      const { get, logIn } = await startAnother("start", { SESSION_TOUCH_EVERY: "1 second" })
      const loggedIn = await logIn("ada")
      // The first page after a login may write a new token. The rest only read.
      const first = sessionCookieOf(await get("/account")) ?? sessionCookieOf(loggedIn)
      const page = await until(() => get("/account").then((page) => sessionCookieOf(page) && page), "a new cookie")
      expect(sessionCookieOf(page).value).toBe(first.value)
      expect(Date.parse(sessionCookieOf(page).expires)).toBeGreaterThan(Date.parse(first.expires))
      expect(page.headers.get("cache-control")).toContain("no-store")
    })

    it.runIf(navigates && has.browser)(
      "logs in and out twice in a browser, by the framework's own navigation",
      async () => {
        const browser = await launch()
        onTestFinished(() => browser.close())
        const page = await browser.newPage({ baseURL: showingOutput(server) })
        page.setDefaultTimeout(60_000)
        await page.goto("/login")
        for (const username of ["ada", "grace"]) {
          await page.waitForLoadState("networkidle")
          await page.evaluate(() => (globalThis.isSameDocument = true))
          await page.getByText("Account").click()
          await page.waitForURL("/login?next=%2Faccount")
          expect(await page.evaluate(() => globalThis.isSameDocument)).toBe(true)
          await page.locator("[name=next][value='/account']").waitFor({ state: "attached" })
          await page.getByLabel("Name").fill(username)
          await page.getByLabel("Password").fill("analytical engine")
          await page.getByText("Log in").click()
          await page.getByText(`Logged in as ${username}`).waitFor()
          await page.getByText("Log out").click()
          await page.waitForURL("/login")
        }
      }
    )

    it.runIf(major === 4)(
      "keeps its sessions through an edit, in the development server",
      { timeout: 300_000 },
      async () => {
        // Sessions in memory would be lost to a second runtime. The other servers restart, so theirs are in the database.
        const { get, logIn, output } = await startAnother("dev", navigates ? { SESSION_ENGINE: "memory:" } : {})
        await logIn("ada")
        expect((await get("/count")).text).toBe("count 1")
        const edit = (file, change) =>
          fs.writeFileSync(join(directory, file), change(fs.readFileSync(join(directory, file), "utf8")))
        edit("shared/account.ts", (source) => source.replace("`count ", "`tally "))
        await until(async () => /^tally \d+$/.test((await get("/count")).text), "the edit to show")
        edit(setUp, (source) => `${source}\nconsole.log("Evaluated " + "again.")\n`)
        await until(
          async () => (await get("/me")).text === "ada" && output().includes("Evaluated again."),
          "the set-up"
        )
        expect((await get("/account")).text).toContain("Logged in as ada")
      }
    )
  }
)
