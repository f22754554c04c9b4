export * from "effect/Schema"
export {
  decode as decodeEffect,
  encode as encodeEffect,
  optionalElement as optionalKey,
  parseJson as fromJsonString,
  RedactedFromSelf as Redacted,
  type Schema as Codec
} from "effect/Schema"
