// What flash messages are, for `Flash` and for Django's own.
import * as Effect from "#effect/Effect"
import type { Field } from "../session/field.js"
import * as CurrentSession from "./CurrentSession.js"

/** Messages that wait in the session until one page shows them. */
export interface Flash<A> {
  /** Queues a message. */
  readonly add: (message: A) => CurrentSession.Write
  /** Gives the waiting messages, oldest first, to this request and no other. */
  readonly take: CurrentSession.Write<ReadonlyArray<A>>
}

/** Flash messages over a field that holds a list, in whatever form it stores one. */
export const flashOver = <A>(field: Field<ReadonlyArray<A>, ReadonlyArray<A>>): Flash<A> => ({
  add: (message) => Effect.asVoid(CurrentSession.update(field, (waiting) => [...waiting, message])),
  take: CurrentSession.take(field)
})
