// What the second request of a double click finds, when the first has already given the session a new key.
import * as Effect from "#effect/Effect"
import { follow } from "../commit/load.js"
import type { RequestSession } from "../request/request.js"
import type { SessionStoreError } from "../session/SessionError.js"
import { dataOf, stateOf } from "../session/state.js"
import type { SessionData } from "../session/value.js"

/** How long, in milliseconds, a repeat of a request is still taken for one. */
export const repeatWindow = 30_000

/** A request's session, wherever it is now. */
export interface Followed {
  /** The key that the request loaded, if it led anywhere. */
  readonly key: string | undefined
  readonly data: SessionData
  /** Whether the data is from under a newer key. The old one may have been planted, so it then proves nothing. */
  readonly hasMoved: boolean
}

/** Gives a request's data, looking behind one marker. */
export const followed = (request: RequestSession): Effect.Effect<Followed, SessionStoreError> =>
  Effect.gen(function* () {
    const session = yield* request.get()
    const { base } = stateOf(session)
    const next = base?._tag === "Moved" ? yield* follow(request.store, base) : undefined
    return { key: base?.key, data: next?._tag === "Stored" ? next.data : dataOf(session), hasMoved: next !== undefined }
  })
