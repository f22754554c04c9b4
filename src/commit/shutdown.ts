// Lets the commits that are under way finish before the store's connections close. A rotation that was cut short there
// would log its visitor out.
import * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import { onLiveClock } from "#port/runtime"
import type { Commit } from "./parts.js"

/** Gives a `commit` that the scope waits for when it closes, for at most `millis`. */
export const finishingAtShutdown = (commit: Commit, millis: number): Effect.Effect<Commit, never, Scope.Scope> => {
  let running = 0
  const drain = Effect.gen(function* () {
    for (let waited = 0; running > 0 && waited < millis; waited += 10) yield* onLiveClock(Effect.sleep(10))
  })
  const counted: Commit = (intent, client) =>
    Effect.suspend(() => {
      running++
      return Effect.flatMap(Effect.exit(commit(intent, client)), (exit) => {
        running--
        return exit
      })
    })
  return Effect.as(
    Effect.addFinalizer(() => drain),
    counted
  )
}
