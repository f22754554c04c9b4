// One RPC call's use of the session. The session belongs to the HTTP request or WebSocket that carried the call.
//
// Over HTTP the status is 200 whatever becomes of a call, and a client cannot decode any other answer. So each call
// commits for itself, and the response is left only the cookie to send.
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "#effect/Option"
import { withContext } from "#port/runtime"
import { badSetting } from "../session/refusals.js"
import { SessionDataError, type SessionError, SessionStoreError } from "../session/SessionError.js"
import { logUnsaved } from "../http/exchange.js"
import { Lock } from "../request/lock.js"
import { Current, type RequestSession } from "../request/request.js"

const noCarrier = (): Error =>
  badSetting(
    "SessionRpc",
    "found no session, because this call did not pass through the HTTP middleware. Provide SessionRpc.layer() to the " +
      "Layer that adds the RPC route, or wrap the RPC server's HTTP app in SessionMiddleware.make()."
  )

/** The session of the request that carried the call, whose services a call's fiber inherits. */
export const carried: Effect.Effect<RequestSession> = withContext((context) =>
  Option.match(Context.getOption(context, Current), { onNone: () => Effect.die(noCarrier()), onSome: Effect.succeed })
)

/** Tests for the end of a call that would have been a 5xx or a disconnect under HTTP. */
const isCrash = (cause: Cause.Cause<unknown>): boolean =>
  Option.match(Cause.findErrorOption(cause), {
    onNone: () => true,
    onSome: (error) => error instanceof SessionStoreError || error instanceof SessionDataError
  })

/** The calls of a batch take turns, so that one which fails drops only its own changes. */
const batchOfCalls = (): { readonly turn: Lock; count: number } => ({ turn: new Lock(), count: 0 })

/** Runs a call's handler, and commits its changes before its result is sent. */
export const asCall = <A, E, R>(
  request: RequestSession,
  handler: Effect.Effect<A, E, R>,
  isStream: boolean
): Effect.Effect<A, E | SessionError, R> => {
  // A stream's first changes are committed with the headers, and from then on every change commits itself.
  if (isStream || !request.awaitsHeaders()) return handler
  const batch = request.slot(batchOfCalls)
  const followsAnother = batch.count > 0
  batch.count++
  return batch.turn.run(() =>
    Effect.uninterruptibleMask((restore) =>
      Effect.gen(function* () {
        // What an earlier call of the batch committed may be out of date by the time that this one ends.
        if (followsAnother && !request.hasChanges()) request.restart()
        const exit = yield* Effect.exit(restore(handler))
        if (Exit.isFailure(exit) && isCrash(exit.cause)) {
          yield* Effect.catch(request.settle("Failed"), logUnsaved)
          // The response will be a 200, which must not save what this call wrote.
          request.restart()
        } else {
          yield* Effect.tapError(request.settle("Succeeded"), logUnsaved)
        }
        return yield* exit
      })
    )
  )
}
