// What our flash messages and Django's have in common.
import * as Effect from "#effect/Effect"
import type { Field } from "../session/field.js"
import * as CurrentSession from "./CurrentSession.js"
import { Current } from "./request.js"

/** Takes the waiting messages. A page that is fetched ahead gets none, since it may never be shown. */
export const takeMessages = <A>(
  waiting: Field<ReadonlyArray<A>, ReadonlyArray<A>>
): CurrentSession.Write<ReadonlyArray<A>> =>
  Effect.flatMap(Current, ({ client }) => (client.isPrefetch() ? Effect.succeed([]) : CurrentSession.take(waiting)))
