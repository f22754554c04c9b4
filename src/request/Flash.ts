/**
 * Flash messages: notices that one request leaves in the session for a later page to show, once.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Flash } from "effect-session"
 *
 * const Notices = Flash.make("notices", Schema.String)
 *
 * export const afterSaving = Notices.add("Saved.")
 * export const whenRendering = Notices.take
 * ```
 */
import * as Option from "#effect/Option"
import * as Schema from "#effect/Schema"
import { readField, writeField } from "../session/field.js"
import { checkSchema } from "../session/schema.js"
import { field } from "../session/Session.js"
import { withTransitions } from "../session/state.js"
import * as CurrentSession from "./CurrentSession.js"
import { takeMessages } from "./messages.js"

/** Messages that wait in the session until one page shows them. */
export interface Flash<A> {
  /** Queues a message. */
  readonly add: (message: A) => CurrentSession.Write
  /** Gives the waiting messages, oldest first, to this request and no other. A prefetch gets none. */
  readonly take: CurrentSession.Write<ReadonlyArray<A>>
}

/** Declares flash messages of one type, kept under a name. */
export const make = <A, I>(name: string, message: Schema.Codec<A, I>): Flash<A> => {
  checkSchema(`The flash "${name}"`, message)
  const waiting = field(name, Schema.Array(message), { default: () => [] })
  const fits = (stored: unknown): boolean => Option.isSome(readField(waiting, Option.some(stored)))
  // Only the new message is encoded, so that adding one costs the same however many are waiting.
  const add = (message: A): CurrentSession.Write =>
    CurrentSession.apply((session) => {
      const [item] = Option.getOrThrow(writeField(waiting, [message]).stored) as ReadonlyArray<unknown>
      return withTransitions(session, [{ _tag: "Append", name, item, fits }])
    })
  return { add, take: takeMessages(waiting) }
}
