import { openSync, readFileSync } from "node:fs"
import { createRequire } from "node:module"
import { join, resolve } from "node:path"
import { describe, expect, it, onTestFinished } from "vitest"
import { major } from "#test/effect"
import { launch } from "../support/browser.js"
import { has, scratch } from "../support/engines.js"
import { fetchWith } from "../support/http.js"
import { accepts, freePort, supervise, until } from "../support/servers.js"

const start = async (file, env = {}) => {
  const [port, log] = [await freePort(), join(scratch(), "console")]
  const output = openSync(log, "a")
  const server = await supervise({
    command: process.execPath,
    args: ["--import", "tsx", `examples/${file}`],
    options: { stdio: ["ignore", output, output], env: { ...process.env, PORT: port, DATA_DIR: scratch(), ...env } },
    forks: true,
    output: () => readFileSync(log, "utf8"),
    ready: () => accepts(port),
    url: `http://127.0.0.1:${port}`
  })
  onTestFinished(server.kill)
  return server
}

// Each build has its own examples/ folder. Effect 4's counter is on SQLite, and Effect 3's is on files.
it.skipIf(major === 4 && !has.sqlite)("the counter goes on counting after a restart", async () => {
  const [counter, jar] = [await start("counter.ts"), new Map()]
  const visit = async () => (await until(() => fetchWith(jar, counter.url))).text
  expect([await visit(), await visit()]).toEqual(["visit 1", "visit 2"])
  await counter.kill()
  await counter.start()
  expect(await visit()).toBe("visit 3")
})

describe.skipIf(major === 3 || !has.sqlite)("the example sites", () => {
  it.each([[undefined], ["cookie:"]])("the site's sessions survive a restart (SESSION_ENGINE: %s)", async (engine) => {
    const [site, jar] = [await start("site/main.ts", { SESSION_ENGINE: engine }), new Map()]
    const visit = async () => /This is visit (\d+)/.exec((await until(() => fetchWith(jar, site.url))).text)[1]
    expect([await visit(), await visit(), jar.get("sessionid").startsWith("v1.")]).toEqual([
      "1",
      "2",
      engine === "cookie:"
    ])
    await site.kill()
    await site.start()
    expect(await visit()).toBe("3")
    expect((await fetchWith(new Map(), `${site.url}/login`, { method: "POST" })).text).toContain("Allow cookies")
    expect(
      (await fetchWith(jar, `${site.url}/cart`, { method: "POST", body: new URLSearchParams({ tea: "Assam" }) })).status
    ).toBe(403)
  })

  it.skipIf(!has.django)("Django and Effect count together", async () => {
    const [port, jar] = [await freePort(), new Map()]
    const [effect, django] = [(await start("django/main.ts", { DJANGO_PORT: port })).url, `http://127.0.0.1:${port}`]
    await until(() => accepts(port))
    const texts = []
    for (const url of [django, effect, django, effect]) texts.push((await fetchWith(jar, url)).text.trim())
    expect(texts).toEqual([
      "Django counts visit 1",
      "Effect counts visit 2",
      "Django counts visit 3",
      "Effect counts visit 4"
    ])
  })

  it.skipIf(!has.browser)("one user, two browsers, from sign-up to logout", async () => {
    const [site, browser] = await Promise.all([start("site/main.ts"), launch()])
    onTestFinished(() => browser.close())
    // The README's picture is taken with a name that a visitor would have.
    const name = process.env.SCREENSHOTS ? "Ada" : `<img src=x onerror="document.title='hacked'"> & Ada`
    const open = async (options) => {
      const page = await (
        await browser.newContext({ baseURL: site.url, viewport: { width: 880, height: 620 }, ...options })
      ).newPage()
      const submit = async (button, fields = {}) => {
        for (const [label, value] of Object.entries(fields)) await page.getByLabel(label, { exact: true }).fill(value)
        await Promise.all([page.waitForEvent("load"), page.getByRole("button", { name: button }).click()])
        return (await page.getByRole("status").allTextContents()).join()
      }
      const shot = (file) =>
        process.env.SCREENSHOTS && page.screenshot({ path: join(process.env.SCREENSHOTS, `${file}.png`) })
      const isLoggedIn = async () => (await page.goto("/account")).url().endsWith("/account")
      return {
        page,
        submit,
        shot,
        isLoggedIn,
        cookie: async () => (await page.context().cookies()).find(({ name }) => name === "sessionid")
      }
    }
    const laptop = await open()
    const phone = await open({
      userAgent: "Mozilla/5.0 (Android 15; Mobile) Firefox/140.0",
      viewport: { width: 360, height: 700 }
    })

    await laptop.page.goto("/")
    expect(await laptop.submit("Add Sencha")).toBe("Sencha is in your cart.")
    await laptop.page.reload()
    expect(await laptop.page.getByRole("status").count()).toBe(0)
    const anonymous = await laptop.cookie()
    await laptop.page.goto("/signup")
    expect(await laptop.submit("Sign up", { Name: name, Password: "first password" })).toBe(`Welcome, ${name}.`)
    await laptop.shot("shop")
    expect([
      await laptop.page.textContent("#cart"),
      await laptop.page.locator("img").count(),
      await laptop.page.evaluate("document.cookie")
    ]).toEqual(["Sencha", 0, ""])
    expect(await laptop.cookie()).toMatchObject({ expires: -1, value: expect.not.stringMatching(anonymous.value) })

    const logIn = async (password) => {
      await phone.page.goto("/login")
      await phone.page.getByLabel("Remember me").check()
      return phone.submit("Log in", { Name: name, Password: password })
    }
    expect(await logIn("wrong password")).toContain("do not match")
    await phone.shot("login")
    expect(await phone.page.getByLabel("Name").inputValue()).toBe(name)
    expect(await phone.submit("Log in", { Password: "first password" })).toContain("Welcome")
    for (const [path, status] of Object.entries({ "/": 200, "/account": 200, "/nowhere": 404 })) {
      expect((await phone.page.goto(path)).status()).toBe(status)
      expect(await phone.page.evaluate("document.documentElement.scrollWidth")).toBe(360)
      await phone.shot(`phone-${path.slice(1)}`)
    }
    expect((await phone.cookie()).expires).toBeGreaterThan(Date.now() / 1000 + 13 * 86_400)

    await laptop.page.goto("/account")
    await laptop.shot("account")
    expect(await laptop.page.getByRole("listitem").allTextContents()).toEqual([
      expect.stringMatching(/Firefox on Android.*Revoke/s),
      expect.stringMatching(/Chrome.*This device/s)
    ])
    await laptop.submit("Revoke")
    expect(await phone.isLoggedIn()).toBe(false)

    await logIn("first password")
    expect(
      await laptop.submit("Change password", {
        "Current password": "first password",
        "New password": "second password"
      })
    ).toContain("changed")
    expect([await laptop.isLoggedIn(), await phone.isLoggedIn()]).toEqual([true, false])
    expect(await laptop.submit("Log out")).toBe("You are logged out.")
    expect([await laptop.page.textContent("#cart"), await laptop.isLoggedIn()]).toEqual([
      expect.stringContaining("Nothing yet"),
      false
    ])
  })

  it.skipIf(!has.browser)("a code, a change of password, the throttle and a reset, with double clicks", async () => {
    const [site, browser] = await Promise.all([start("site/main.ts"), launch()])
    onTestFinished(() => browser.close())
    const { TOTP } = createRequire(resolve("package.json"))("otpauth")
    const open = async () => {
      const page = await (
        await browser.newContext({ baseURL: site.url, viewport: { width: 880, height: 620 } })
      ).newPage()
      const submit = async (name, fields, clicks = 1) => {
        for (const [label, value] of Object.entries(fields)) await page.getByLabel(label, { exact: true }).fill(value)
        // A second click cancels the first one's navigation, whose request the server has by then.
        const click = (button, clicks) => {
          button.click()
          if (clicks > 1) setTimeout(() => button.click(), 15)
        }
        await Promise.all([page.waitForEvent("load"), page.getByRole("button", { name }).evaluate(click, clicks)])
        return (await page.getByRole("status").allTextContents()).at(-1)
      }
      const logIn = async (Password) => (await page.goto("/login"), submit("Log in", { Name: "Ada", Password }))
      const shot = (file) =>
        process.env.SCREENSHOTS && page.screenshot({ path: join(process.env.SCREENSHOTS, `${file}.png`) })
      return { logIn, page, shot, submit }
    }
    const [owner, stranger] = [await open(), await open()]
    await owner.page.goto("/signup")
    await owner.submit("Sign up", { Name: "Ada", Password: "first password" })
    await owner.page.goto("/account/authenticator")
    await owner.shot("authenticator")
    const app = new TOTP({ secret: (await owner.page.textContent("code")).replaceAll(" ", "") })
    expect(await owner.submit("Turn on", { Code: app.generate() })).toContain("takes a code")
    const change = { "Current password": "first password", "New password": "second password" }
    expect(await owner.submit("Change password", change, 2)).toContain("Password changed")
    await owner.submit("Log out", {})

    for (let guess = 0; guess < 5; guess++) expect(await stranger.logIn("a guess")).toContain("do not match")
    expect(await stranger.logIn("second password")).toContain("Too many attempts")
    await stranger.shot("throttled")
    await owner.logIn("second password")
    expect(await owner.submit("Continue", { Code: "abcdef" })).toBe("That code is wrong.")
    await owner.shot("code")
    expect(await owner.submit("Continue", { Code: app.generate() }, 2)).toBe("Welcome, Ada.")
    await owner.page.goto("/account")
    expect(await owner.page.getByRole("listitem").allTextContents()).toEqual([
      expect.stringMatching(/Chrome.*This device/s)
    ])

    await stranger.page.goto("/forgot")
    await stranger.submit("Send a link", { Name: "Ada" })
    const [link] = await until(() => /http:\S+reset\?token=[\w.-]+/.exec(site.output()))
    await stranger.page.goto(link)
    await stranger.shot("reset")
    expect(await stranger.submit("Set password", { "New password": "third password" })).toContain("password is set")
    await stranger.logIn("third password")
    expect([stranger.page.url(), (await owner.page.goto("/account")).url()]).toEqual([
      expect.stringContaining("/login/code"),
      expect.stringContaining("/login?next=")
    ])
    await stranger.page.goto(link)
    expect(await stranger.page.getByRole("status").textContent()).toContain("no longer works")
  })

  it.skipIf(!has.browser)("a login goes on to where the visitor was heading, from either of two tabs", async () => {
    const [site, browser] = await Promise.all([start("site/main.ts"), launch()])
    onTestFinished(() => browser.close())
    const context = await browser.newContext({ baseURL: site.url })
    const [first, second, third] = [await context.newPage(), await context.newPage(), await context.newPage()]
    const submit = async (page, button) => {
      await page.getByLabel("Name").fill("Ada")
      await page.getByLabel("Password").fill("first password")
      await Promise.all([page.waitForEvent("load"), page.getByRole("button", { name: button }).click()])
      return [page.url().replace(site.url, ""), await page.getByRole("status").textContent()]
    }
    await first.goto(`/signup?next=${encodeURIComponent("//localhost:1/elsewhere")}`)
    expect(await submit(first, "Sign up")).toEqual(["/", "Welcome, Ada."])
    await Promise.all([first.waitForEvent("load"), first.getByRole("button", { name: "Log out" }).click()])

    for (const page of [first, second]) await page.goto("/account")
    await third.goto("/")
    expect(await submit(first, "Log in")).toEqual(["/account", "Welcome, Ada."])
    expect(await submit(second, "Log in")).toEqual(["/account", "You are already logged in as Ada."])
    await Promise.all([third.waitForEvent("load"), third.getByRole("button", { name: "Add Assam" }).click()])
    expect(await third.getByRole("main").textContent()).toMatch(/did not go through.*form has expired/s)
  })
})
