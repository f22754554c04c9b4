import { Effect, expect, it } from "#test/effect"
import * as CookieStore from "effect-session/CookieStore"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import { withLogger } from "#port/logging"
import { withConfig } from "#port/runtime"
import { secret } from "../support/engines.js"

const logsOf = (layer, variables = {}) => {
  const lines = []
  const started = withConfig(Effect.provide(Effect.void, layer), { SESSION_SECRET: secret, ...variables })
  return Effect.as(
    withLogger(started, "info", (line) => lines.push(line)),
    lines
  )
}

it.effect.each([
  [{ secretFallback: ["hunter2"] }, /^secretFallback is not an option.*Use secretFallbacks\.$/],
  [{ cookie: { samesite: "strict" } }, /^cookie\.samesite is not an option.*Use cookie\.sameSite\.$/],
  [{ cookie: { maxAge: 60 } }, /^cookie\.maxAge is not an option.*Use expiry\.age\.$/],
  [{ secure: false }, /^secure is not an option.*Use cookie\.secure\.$/],
  [{ limits: { age: 60 } }, /^limits\.age is not an option.*Use expiry\.age\.$/],
  [{ expiry: { colour: 1 } }, /^expiry\.colour is not an option.*age, atBrowserClose/],
  [{ expiry: 3600 }, /^expiry must be an object.*age, atBrowserClose/],
  [{ expiry: { age: "1 hour", touchEvery: "2 hours" } }, /touchEvery.*only once half of its life.*shorter/],
  [{ expiry: { age: "500 days" } }, /400 days/]
])("says what becomes of %j", ([options, message]) =>
  Effect.map(logsOf(CookieStore.layer(options)), (lines) => {
    expect(lines).toEqual([expect.stringMatching(message)])
    expect(lines[0]).not.toContain("hunter2")
  })
)

it.effect("says that the Django layers have no namespace", () =>
  Effect.gen(function* () {
    const warning = [expect.stringMatching(/namespace.*Django/)]
    expect(yield* logsOf(Django.layerSignedCookies({ namespace: "shop" }))).toEqual(warning)
    expect(yield* logsOf(Django.layerSignedCookies(), { SESSION_NAMESPACE: "shop" })).toEqual(warning)
  })
)

it.effect("says nothing of an engine's own options, or of one that is undefined", () =>
  Effect.map(logsOf(MemoryStore.layer({ capacity: 5, other: undefined, expiry: { touchEvery: "1 hour" } })), (lines) =>
    expect(lines).toEqual([])
  )
)
