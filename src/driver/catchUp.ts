// Lets a client notice that its connection was closed, before it sends anything there.
//
// When a process wakes after being frozen, as on Lambda, the news that the server closed an idle connection is waiting
// unread. A write that is sent first fails as if its reply were lost, and so may not be sent again.
import * as Effect from "#effect/Effect"
import { setImmediate as nextTurn } from "node:timers/promises"

/** After this many milliseconds with no call, the process may have been frozen. */
const longPause = 1000

// The first turn may already be past reading sockets. The second reads a server's last words, and the third the close.
const readSockets = Effect.promise(async () => {
  for (let turn = 0; turn < 3; turn++) await nextTurn()
})

/** Wraps the calls to one server. */
export type CatchUp = <A, E>(call: Effect.Effect<A, E>) => Effect.Effect<A, E>

/** Builds a wrapper that, after a long pause, gives the event loop a few turns before the call. */
export const makeCatchUp = (): CatchUp => {
  let lastCall = Date.now()
  return (call) => {
    const send = Effect.suspend(() => {
      lastCall = Date.now()
      return call
    })
    return Effect.suspend(() => (Date.now() - lastCall > longPause ? Effect.andThen(readSockets, send) : send))
  }
}
