import type { Handle } from "@sveltejs/kit/hooks"
import { sessions } from "./sessions.server.ts"

export const handle: Handle = ({ event, resolve }) => sessions.web(event, () => resolve(event))
