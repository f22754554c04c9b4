import { count, ownHeaders } from "../shared/account.ts"
import { sessions } from "./sessions.server.ts"

export const loader = async () =>
  new Response(await sessions.run(count), { headers: { ...ownHeaders, "set-cookie": "theme=dark; Path=/" } })
