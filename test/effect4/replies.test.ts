// Effect 4 runs a fiber on as soon as its reply arrives. Effect 3 leaves that to its scheduler, so nothing waits there.
import { Effect, expect, it } from "#test/effect"
import { SessionStore } from "effect-session"
import { afterOtherReplies, direct } from "../../src/driver/call.js"
import { engineOver, newDriver } from "../support/drivers.js"

it.effect("replies that come together are all handled before any fiber goes on, and nothing else waits", () =>
  Effect.gen(function* () {
    const steps = []
    const note = (step) => Effect.sync(() => steps.push(step))
    const request = Effect.flatMap(SessionStore.load("a".repeat(32)), () => {
      steps.push("reply")
      return afterOtherReplies(note("response"))
    })
    yield* Effect.all([request, request], { concurrency: 2 })
    expect(steps).toEqual(["reply", "reply", "response", "response"])
    expect(Effect.runSync(afterOtherReplies(Effect.succeed(1)))).toBe(1)
  }).pipe(Effect.provide(engineOver({ ...newDriver(), get: () => direct(async () => undefined) })))
)
