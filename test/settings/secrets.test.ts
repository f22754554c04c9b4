import { Effect, expect, it, Option, Redacted } from "#test/effect"
import { Session, SessionStore } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { createHash, createHmac } from "node:crypto"
import { withLogger } from "#port/logging"
import { withConfig } from "#port/runtime"
import { run } from "../cli/process.js"
import { scratch, secret } from "../support/engines.js"

const mounted = `${secret}\n`
const next = "the secret that takes over from the old one"

/** Runs an effect on a node whose settings are these options, and these variables, which start with SESSION_. */
const on = (url, given, effect) => {
  const entries = Object.entries(given)
  const variables = Object.fromEntries(entries.filter(([name]) => name.startsWith("SESSION_")))
  const options = Object.fromEntries(entries.filter(([name]) => !name.startsWith("SESSION_")))
  return withConfig(Effect.provide(effect, StoreUrl.layer({ url, ...options })), variables)
}
const opens = (url, writer, reader) =>
  Effect.gen(function* () {
    const { key } = yield* on(url, writer, SessionStore.create({ a: 1 }))
    const found = yield* on(url, reader, SessionStore.load(key))
    return Option.isSome(found) && Session.has(found.value, "a")
  })
const logsOf = (url, given) => {
  const lines = []
  return Effect.as(
    withLogger(on(url, given, Effect.void), "info", (line) => lines.push(line)),
    lines
  )
}

/** Which of the candidates signed a stored text, worked out without the library. */
const signerOf = (text, salt, candidates) => {
  const cut = text.lastIndexOf(":")
  const keyOf = (candidate) => createHash("sha256").update(`${salt}signer${candidate}`).digest()
  return candidates.find(
    (one) => createHmac("sha256", keyOf(one)).update(text.slice(0, cut)).digest("base64url") === text.slice(cut + 1)
  )
}

for (const engine of ["cookie", "file", "django+cookie", "django+file"]) {
  const place = () => (engine.endsWith("file") ? `${engine}:${scratch()}` : `${engine}:`)

  it.effect(`${engine}: a secret with a newline opens the same sessions as an option and as a variable`, () =>
    Effect.gen(function* () {
      expect(yield* opens(place(), { secret: mounted }, { SESSION_SECRET: mounted })).toBe(true)
      expect(yield* opens(place(), { SESSION_SECRET: mounted }, { secret: mounted })).toBe(true)
      // Release 1 signed with the trimmed text of the variable.
      expect(yield* opens(place(), { secret }, { SESSION_SECRET: mounted })).toBe(true)
      expect(yield* opens(place(), { secret: next }, { SESSION_SECRET: mounted })).toBe(false)
    })
  )

  it.effect(`${engine}: any secret that works also works as a fallback`, () =>
    Effect.gen(function* () {
      for (const old of [mounted, ` ${secret}`, secret, `["${secret}"]`]) {
        for (const writer of [{ secret: old }, { SESSION_SECRET: old }]) {
          const readers = [
            { secretFallbacks: [Redacted.make(old)] },
            { SESSION_SECRET_FALLBACKS: old },
            { SESSION_SECRET_FALLBACKS: JSON.stringify([`${next}, too`, old]) }
          ]
          for (const reader of readers) {
            expect(yield* opens(place(), writer, { secret: next, ...reader }), JSON.stringify([writer, reader])).toBe(
              true
            )
          }
        }
      }
    })
  )
}

it.effect("our own layers sign as release 1 did, so that its nodes read what they write", () =>
  Effect.gen(function* () {
    const signer = (given) =>
      Effect.map(on("memory:", given, SessionStore.encode({})), (text) =>
        signerOf(text, "effect-session.record::", [secret, mounted])
      )
    expect([yield* signer({ secret: mounted }), yield* signer({ SESSION_SECRET: mounted })]).toEqual([mounted, secret])
  })
)

it.effect("the Django layers sign with the exact text, and say so when it has white space around it", () =>
  Effect.gen(function* () {
    const url = `django+file:${scratch()}`
    const text = yield* on(url, { SESSION_SECRET: mounted }, SessionStore.encode({}))
    expect(signerOf(text, "django.contrib.sessions.SessionStore", [secret, mounted])).toBe(mounted)
    const lines = yield* logsOf("django+cookie:", { SESSION_SECRET: mounted })
    expect(lines).toEqual([expect.stringContaining("white space")])
    expect(lines[0]).not.toContain(secret)
  })
)

it.effect("a short piece of a fallback with a comma in it does not become a secret", () =>
  Effect.gen(function* () {
    const given = { secret: next, SESSION_SECRET_FALLBACKS: `x,${"y".repeat(31)}` }
    const { settings } = yield* on("cookie:", given, SessionStore.SessionStore)
    expect(settings.secrets.map(Redacted.value)).toEqual([next, given.SESSION_SECRET_FALLBACKS])
    expect(yield* logsOf("cookie:", given)).toEqual([expect.stringMatching(/under 32 characters.*JSON/)])
    expect(yield* logsOf("django+cookie:", given)).toEqual([expect.stringMatching(/under 32 characters.*JSON/)])
  })
)

it.effect.each(["[]", '[""]', ",", " , "])("the empty list %j lets nothing else open a session", (list) =>
  Effect.map(
    on("django+cookie:", { secret, SESSION_SECRET_FALLBACKS: list }, SessionStore.SessionStore),
    ({ settings }) => expect(settings.secrets.map(Redacted.value)).toEqual([secret])
  )
)

it.effect.each([
  [{ secretFallbacks: next }, /secretFallbacks.*must be an array/],
  [{ secretFallbacks: [undefined] }, /secretFallbacks.*must be an array/],
  [{ secret: Buffer.from(secret) }, /secret \(SESSION_SECRET\) must be text/]
])("refuses a secret of the wrong kind, without quoting it (%#)", ([given, message]) =>
  Effect.map(Effect.flip(on("cookie:", { secret, ...given }, Effect.void)), (error) => {
    expect(error.message).toMatch(message)
    expect(error.message).not.toMatch(/takes over|for tests/)
  })
)

it("the command ends the sessions of a server that got the same mounted secret as an option", async () => {
  const url = `file:${scratch()}`
  await Effect.runPromise(on(url, { secret: mounted }, SessionStore.create({ a: 1 })))
  const { stdout } = await run(["revoke", "--everyone"], { SESSION_ENGINE: url, SESSION_SECRET: mounted })
  expect(stdout).toBe("Ended 1 session.\n")
})
