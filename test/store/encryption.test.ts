// `encrypt` on the server engines: what a reader or a writer of the store gets, and turning it on and off.
import { describe, Effect, expect, it, Layer, Option, Stream } from "#test/effect"
import { Auth, CurrentSession, SessionStore, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as Django from "effect-session/Django"
import * as Testing from "effect-session/Testing"
import { withConfig } from "#port/runtime"
import { digest, randomKey } from "../../src/format/key.js"
import { dataAt, request } from "../../src/testing/conformance/harness.js"
import { anyone } from "../support/auth.js"
import { engineOver, newDriver } from "../support/drivers.js"
import { engines, scratch, secret } from "../support/engines.js"
import { withLogs } from "../support/http.js"
import { refusalOf } from "../support/stores.js"

const auth = Auth.make({ backends: [anyone()], id: String })
const logIn = Effect.andThen(auth.login({ user: "ada" }), CurrentSession.set("token", "hunter2"))

/** Runs effects on nodes with different options, over one store. */
const nodes = () => {
  const driver = newDriver()
  const on = (options, effect) => Effect.provide(effect, engineOver(driver, options))
  const textAt = (key) => Effect.map(driver.get(digest(key)), ({ text }) => text)
  const copy = (key, to) => Effect.flatMap(driver.get(digest(key)), (record) => driver.insert(digest(to), record))
  return { copy, driver, on, textAt }
}

it.effect(
  "a reader of the store learns nothing of a session or its marker, and decode still takes the text alone",
  () =>
    Effect.gen(function* () {
      const { driver, on, textAt } = nodes()
      const first = yield* on({ encrypt: true }, request(undefined, CurrentSession.set("token", "hunter2")))
      const key = yield* on({ encrypt: true }, request(first, logIn))
      const texts = (yield* Stream.runCollect(driver.list(undefined))).flat().map(([, { text }]) => text)
      expect(texts).toEqual([expect.stringMatching(/^v1\.[\w-]+$/), expect.stringMatching(/^v1\.[\w-]+$/)])
      for (const text of texts)
        expect(Buffer.from(text.slice(3), "base64url").toString()).not.toMatch(/hunter2|_session/)
      expect(yield* on({}, SessionStore.decode(yield* textAt(key)))).toMatchObject({ token: "hunter2" })
    })
)

it.effect("a record that is copied under another key opens nothing, is not listed, and is reported", () =>
  withLogs(function* (lines) {
    const { copy, on } = nodes()
    const [key, forged] = [yield* on({ encrypt: true }, request(undefined, logIn)), randomKey()]
    yield* copy(key, forged)
    for (const encrypt of [false, true, "required"]) expect(yield* on({ encrypt }, dataAt(forged))).toEqual({})
    expect(lines.join()).toContain("BadSignature")
    expect(yield* on({ encrypt: true }, UserSessions.revokeEveryone)).toBe(1)
  })
)

it.effect("a record is no cookie, and opens in no other namespace", () =>
  withLogs(function* () {
    const { on, textAt } = nodes()
    const text = yield* textAt(yield* on({ encrypt: true }, request(undefined, logIn)))
    expect(yield* Effect.provide(dataAt(text), CookieStore.layer({ secret }))).toBeUndefined()
    expect(yield* on({ namespace: "other" }, SessionStore.decode(text))).toEqual({})
  })
)

it.effect("nodes with either setting share a session, and a read gives it the form of the node", () =>
  Effect.gen(function* () {
    const { on, textAt } = nodes()
    const key = yield* on({}, request(undefined, logIn))
    for (const encrypt of [true, false, true]) {
      yield* on({ encrypt }, request(key, Effect.void))
      expect((yield* textAt(key)).startsWith("v1.")).toBe(encrypt)
      expect(yield* on({ encrypt: !encrypt }, dataAt(key))).toEqual({ token: "hunter2" })
    }
  })
)

it.effect("an encrypted record follows a rotation of the secret", () =>
  Effect.gen(function* () {
    const { on } = nodes()
    const key = yield* on({ encrypt: true }, request(undefined, logIn))
    const next = { encrypt: true, secret: `${secret}, the second` }
    yield* on({ ...next, secretFallbacks: [secret] }, request(key, Effect.void))
    expect(yield* on(next, dataAt(key))).toEqual({ token: "hunter2" })
  })
)

it.effect("once encryption is required, a plain record is refused with the reason, and is not written over", () =>
  withLogs(function* (lines) {
    const { on } = nodes()
    const key = yield* on({}, request(undefined, logIn))
    const required = (effect) => withConfig(on({}, effect), { SESSION_ENCRYPT: "Required" })
    expect(yield* required(dataAt(key))).toEqual({})
    expect(lines.join()).toContain("is not encrypted")
    expect(yield* required(request(key, CurrentSession.set("token", "other")))).not.toBe(key)
    expect(yield* on({ encrypt: true }, dataAt(key))).toEqual({ token: "hunter2" })
  })
)

it.effect("SESSION_ENCRYPT=false leaves the cookie engine encrypted", () =>
  Effect.gen(function* () {
    const made = Effect.provide(request(undefined, logIn), CookieStore.layer({ secret }))
    expect(yield* withConfig(made, { SESSION_ENCRYPT: "false" })).toMatch(/^v1\./)
  })
)

it("Django's layers refuse the option, and any layer a value that means nothing", async () => {
  for (const layer of [Django.layerSignedCookies, Django.layerFile]) {
    expect(await refusalOf(layer({ secret, directory: scratch(), encrypt: true }))).toMatch(/encrypt.*Django could not/)
  }
  expect(await refusalOf(engineOver(newDriver(), { encrypt: "always" }))).toContain("true, false or required")
})

for (const engine of engines.filter(({ server }) => server)) {
  describe.skipIf(engine.skip)(engine.name, () => {
    it.live("keeps an encrypted login through parallel writes, and ends it", () =>
      Effect.gen(function* () {
        const browser = yield* Testing.browser(logIn)
        const writes = ["a", "b", "c"].map((name) => browser.run(CurrentSession.set(name, "x".repeat(3000))))
        yield* Effect.all(writes, { concurrency: "unbounded" })
        const names = Effect.map(CurrentSession.entries, (entries) => entries.map(([name]) => name).sort())
        expect(yield* browser.run(names)).toEqual(["a", "b", "c", "token"])
        yield* engine.users ? UserSessions.revokeAll("ada") : browser.run(auth.logout)
        expect(yield* browser.run(auth.getUser)).toEqual(Option.none())
      }).pipe(Effect.provide(Layer.fresh(engine.layer({ encrypt: "required" }))))
    )
  })
}
