import { Option, Schema } from "effect"
import type { Flash } from "../auth/Flash.js"
import { flashOver } from "../auth/messages.js"
import { makeField } from "../session/field.js"

/** One of Django's messages. */
export interface Message {
  /** 10 debug, 20 info, 25 success, 30 warning, 40 error. */
  readonly level: number
  readonly text: string
  readonly extraTags?: string | undefined
  /** Whether Django's templates show the text as HTML, unescaped. Default: false. */
  readonly safe?: boolean | undefined
}

const Stored = Schema.Tuple(
  Schema.Literal("__json_message"),
  Schema.Literal(0, 1),
  Schema.Number,
  Schema.String,
  Schema.optionalElement(Schema.String)
)

const Shown: Schema.Schema<Message> = Schema.Struct({
  level: Schema.Number,
  text: Schema.String,
  extraTags: Schema.optional(Schema.String),
  safe: Schema.optional(Schema.Boolean)
})

const Message = Schema.transform(Stored, Shown, {
  decode: ([, safe, level, text, extraTags]) => ({ level, text, extraTags, safe: safe === 1 }),
  encode: ({ extraTags, level, safe, text }) => {
    const head = ["__json_message", safe ? 1 : 0, level, text] as const
    return extraTags === undefined ? head : ([...head, extraTags] as const)
  }
})

/** The messages of a site whose `MESSAGE_STORAGE` is `SessionStorage`. */
export const messages: Flash<Message> = flashOver(
  makeField(
    "_messages",
    Schema.parseJson(Schema.Array(Message)),
    Option.getOrElse((): ReadonlyArray<Message> => [])
  )
)
