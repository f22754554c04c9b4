import * as Clock from "effect/Clock"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { SessionStoreError } from "../session/SessionError.js"
import { digest } from "../format/key.js"
import { names, startedOf } from "../session/reserved.js"
import type { Index, Listed } from "./records.js"

/** Names a login without opening it; one that Django made has no stored handle, so its id is hashed instead. */
export const handleOf = ({ data, id }: Listed): string => {
  const handle = data[names.handle]
  return typeof handle === "string" ? handle : digest(`handle:${id}`).slice(0, 24)
}

const maxPasses = 20

/** Ends the records that `select` finds, following any that move to a new key meanwhile, and counts them. */
export const revoke = (
  index: Index,
  select: Stream.Stream<Listed, SessionStoreError>
): Effect.Effect<number, SessionStoreError> =>
  Effect.gen(function* () {
    const began = yield* Clock.currentTimeMillis
    let ended = 0
    for (let pass = 1; pass <= maxPasses; pass++) {
      let moved = false
      const end = (listed: Listed): Effect.Effect<void, SessionStoreError> =>
        Effect.map(index.remove(listed), (removed) => {
          if (removed) ended++
          else moved = true
        })
      // Later logins are spared, or a busy site would never be done.
      yield* select.pipe(
        Stream.filter(({ data }) => pass === 1 || (startedOf(data) ?? 0) <= began),
        Stream.runForEach(end)
      )
      // A listing is no snapshot: a rotation can hide from one pass, so there are always two.
      if (pass > 1 && !moved) return ended
    }
    const message = `Sessions kept changing keys through ${maxPasses} passes of a revocation. Try it again.`
    return yield* new SessionStoreError({ reason: "Contention", message })
  })
