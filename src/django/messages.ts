/** Django's flash messages, as its `SessionStorage` keeps them: one JSON string under `_messages`. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { isPlain } from "../session/value.js"
import type { Field } from "../session/field.js"
import * as CurrentSession from "../request/CurrentSession.js"
import type { Flash } from "../request/Flash.js"
import { takeMessages } from "../request/messages.js"
import { badData } from "../session/refusals.js"

/** One of Django's messages. */
export interface Message {
  /** 10 debug, 20 info, 25 success, 30 warning, 40 error. */
  readonly level: number
  readonly text: string
  /** More tags for the template, with spaces between them. Default: none. */
  readonly extraTags?: string | undefined
  /** Whether Django's templates show the text as HTML, unescaped. Default: false. */
  readonly safe?: boolean | undefined
}

const name = "_messages"
const mark = "__json_message"

/** Reads `[mark, safe, level, text, extraTags?]`. */
const fromStored = (stored: unknown): Option.Option<Message> => {
  if (!Array.isArray(stored) || stored.length > 5) return Option.none()
  const [first, safe, level, text, extraTags] = stored as ReadonlyArray<unknown>
  const message = { level, text, extraTags, safe: safe === 1 }
  return first === mark && (safe === 0 || safe === 1) && isMessage(message) ? Option.some(message) : Option.none()
}

const isMessage = (value: unknown): value is Message =>
  isPlain(value) &&
  Number.isFinite(value["level"]) &&
  typeof value["text"] === "string" &&
  (value["extraTags"] === undefined || typeof value["extraTags"] === "string")

const toStored = (message: Message, index: number): ReadonlyArray<unknown> => {
  if (!isMessage({ ...message })) throw badData("Invalid", [name, index], "needs a numeric level and text.")
  const head = [mark, message.safe ? 1 : 0, message.level, message.text]
  return message.extraTags === undefined ? head : [...head, message.extraTags]
}

const parse = Option.liftThrowable((text: unknown): unknown =>
  typeof text === "string" ? JSON.parse(text) : undefined
)

const waiting: Field<ReadonlyArray<Message>, ReadonlyArray<Message>> = {
  name,
  decode: (text) =>
    Option.flatMap(Option.filter(parse(text), Array.isArray), (list) => Option.all(list.map(fromStored))),
  encode: (list) => JSON.stringify(list.map(toStored)),
  orDefault: Option.getOrElse((): ReadonlyArray<Message> => [])
}

/** The messages of a site whose `MESSAGE_STORAGE` is `SessionStorage`. */
export const messages: Flash<Message> = {
  add: (message) => Effect.asVoid(CurrentSession.update(waiting, (earlier) => [...earlier, message])),
  take: takeMessages(waiting)
}
