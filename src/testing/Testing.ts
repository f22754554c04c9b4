export { jsonData, richData, roundTrip } from "./codecs.js"
export { type Case, conformance, type ConformanceOptions } from "./conformance.js"
export { layer, respond } from "./handlers.js"
