import * as Schema from "#effect/Schema"
import { checkSchema } from "../session/schema.js"
import { field } from "../session/Session.js"
import { type Flash, flashOver } from "./messages.js"

export type { Flash } from "./messages.js"

/** Declares flash messages of one type, kept under a name. */
export const make = <A, I>(name: string, message: Schema.Codec<A, I>): Flash<A> => {
  checkSchema(`The flash "${name}"`, message)
  return flashOver(field(name, Schema.Array(message), { default: () => [] }))
}
