import { sessions } from "../../sessions.ts"
import { count, ownHeaders } from "../../shared/account.ts"

export const GET = (request: Request) =>
  sessions.web(
    request,
    async () =>
      new Response(await sessions.run(count), { headers: { ...ownHeaders, "set-cookie": "theme=dark; Path=/" } })
  )
