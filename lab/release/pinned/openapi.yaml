openapi: 3.0.3
info:
  title: Kauri
  version: "1"
  license: {name: Apache-2.0}
  description: |-
    A Byzantine-fault-tolerant key-value ledger. Any replica serves every route.

    Reads are linearizable unless they ask for less. Errors are RFC 9457 `application/problem+json`, with a stable `code` and a `detail` that says what to do. Hashes and ids are lower-case hex, and times are RFC 3339.

    A closed network wants a credential on every `/v1` route. It is a bearer token that an admin issued, a self-signed bearer token, which only reads, or a signed transaction.

    In a body, a byte-order mark, UTF-16, CRLF, gzip, and the letter case of field and op names change nothing. An unknown or repeated field or query parameter is refused.
servers: [{url: /}]
security: [{}, {bearer: []}]
tags:
  - {name: Transactions, description: Atomic changes to many keys.}
  - {name: Keys, description: "Values, their past, and their changes."}
  - {name: Blocks, description: The order in which transactions ran.}
  - {name: Proofs, description: Claims that anyone can check from the genesis file alone.}
  - {name: Administration, description: Who may use the network and who runs it.}
  - {name: Replica, description: One replica's own view.}
  - {name: Development, description: Only under kauri dev.}

paths:
  /v1/transactions:
    post:
      operationId: submitTransaction
      tags: [Transactions]
      summary: Submit a transaction
      description: |-
        All of it happens, or none. Conditions are tested first, and then ops run in order. The reply waits for the commit.

        The body is read as JSON whatever its `Content-Type`. A signed transaction needs no other credential.
      parameters:
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/force"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Submission"}}}}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "409": {$ref: "#/components/responses/Failed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/CommitTimeout"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/transactions/batch:
    post:
      operationId: submitBatch
      tags: [Transactions]
      summary: Submit many transactions
      description: |-
        Each has its own receipt and `state`. They may run in any order. Nonces go in the items, and `Idempotency-Key` is refused.
      parameters:
        - {$ref: "#/components/parameters/force"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Batch"}}}}
      responses:
        "200":
          description: A receipt for each transaction, in the same order.
          content: {application/json: {schema: {$ref: "#/components/schemas/BatchReceipts"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/transactions/{id}:
    get:
      operationId: getTransaction
      tags: [Transactions]
      summary: Read a transaction's outcome
      description: |-
        A caller sees the transactions that it sent, and those all of whose keys it may read. A 404 does not mean that the transaction will never commit.
      parameters:
        - {$ref: "#/components/parameters/id"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The receipt and the transaction, or `pending` if this replica holds it unordered.
          content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/transactions/{id}/proof:
    get:
      operationId: proveTransaction
      tags: [Proofs]
      summary: Prove a transaction's outcome
      parameters:
        - {$ref: "#/components/parameters/id"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/kv:
    get:
      operationId: listKeys
      tags: [Keys]
      summary: List keys, or read one by ?key=
      description: |-
        Keys come in byte order, and all pages show one height. An account sees the part of the prefix that it may read.

        With `key`, this is `GET /v1/kv/{key}`.
      parameters:
        - {$ref: "#/components/parameters/prefix"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/height"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/raw"}
        - {name: If-None-Match, in: header, description: "An `ETag` that the client holds.", schema: {type: string}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A page or, with `key`, an item or its raw value.
          content:
            application/json: {schema: {anyOf: [{$ref: "#/components/schemas/KeyPage"}, {$ref: "#/components/schemas/Item"}, {$ref: "#/components/schemas/Value"}]}}
            application/octet-stream: {schema: {type: string, format: binary}}
        "304":
          description: The key still has that version.
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}
    put:
      operationId: putKeyByQuery
      tags: [Keys]
      summary: Write the key in ?key=
      parameters:
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {$ref: "#/components/requestBodies/Value"}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/CommitTimeout"}
        default: {$ref: "#/components/responses/Refused"}
    delete:
      operationId: deleteKeyByQuery
      tags: [Keys]
      summary: Delete the key in ?key=
      parameters:
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/CommitTimeout"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/kv/{key}:
    get:
      operationId: getKey
      tags: [Keys]
      summary: Read a key
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/raw"}
        - {$ref: "#/components/parameters/height"}
        - {name: If-None-Match, in: header, description: "An `ETag` that the client holds.", schema: {type: string}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The item or, with `raw`, the value alone.
          headers: {ETag: {description: The version in quotes., schema: {type: string}}}
          content:
            application/json: {schema: {anyOf: [{$ref: "#/components/schemas/Item"}, {$ref: "#/components/schemas/Value"}]}}
            application/octet-stream: {schema: {type: string, format: binary}}
        "304":
          description: The key still has that version.
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}
    put:
      operationId: putKey
      tags: [Keys]
      summary: Write a key
      description: |-
        The body is the value: JSON if its `Content-Type` says so, and otherwise bytes that are never transcoded.
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {$ref: "#/components/requestBodies/Value"}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/CommitTimeout"}
        default: {$ref: "#/components/responses/Refused"}
    delete:
      operationId: deleteKey
      tags: [Keys]
      summary: Delete a key
      description: |-
        Deleting a key that does not exist succeeds.
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/CommitTimeout"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/history:
    get:
      operationId: getHistoryByQuery
      tags: [Keys]
      summary: List the past of the key in ?key=
      parameters:
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Values and deletions, newest first.
          content: {application/json: {schema: {$ref: "#/components/schemas/HistoryPage"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/history/{key}:
    get:
      operationId: getHistory
      tags: [Keys]
      summary: List a key's past
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Values and deletions, newest first.
          content: {application/json: {schema: {$ref: "#/components/schemas/HistoryPage"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/events:
    get:
      operationId: streamEvents
      tags: [Keys]
      summary: Follow changes
      description: |-
        Server-sent events, read from storage: a slow reader falls behind and misses nothing. `Last-Event-ID` resumes at any replica, with no gap and no repeat.

        `transaction` has the version as its id, and a TransactionEvent. Only transactions that changed a readable key under the prefix are sent.

        `progress` comes first, and then at least every 5 s, with a ProgressEvent. Its id is the last version that the stream has passed.

        `block` has a Header, and comes before the block's transactions. `tree` has a Tree, and comes first and at each change. Neither has an id, so either may repeat after a resume.

        `error` has an ErrorEvent, and ends the stream, as when its token is revoked.
      parameters:
        - {$ref: "#/components/parameters/prefix"}
        - {name: from, in: query, description: "The first version wanted. The default is the next to commit.", schema: {$ref: "#/components/schemas/Count"}}
        - {name: types, in: query, description: "Adds `block` and `tree` events, separated by a comma.", schema: {type: string}}
        - {name: transactions, in: query, description: "`false` leaves out `transaction` events.", schema: {type: boolean, default: true}}
        - {name: Last-Event-ID, in: header, description: "The id of the last event seen. It overrides `from`.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: An endless stream.
          content:
            text/event-stream:
              schema: {type: string}
              example: |
                event: transaction
                id: 341
                data: {"id":"5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71","version":341,"height":12,"changes":[{"key":"balance/a","value":"87.5"}]}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/blocks:
    get:
      operationId: listBlocks
      tags: [Blocks]
      summary: List block headers
      parameters:
        - {name: from, in: query, description: "The first height. The default is 0.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Headers, oldest first.
          content: {application/json: {schema: {$ref: "#/components/schemas/HeaderPage"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/blocks/{block}:
    get:
      operationId: getBlock
      tags: [Blocks]
      summary: Read a block
      parameters:
        - {name: block, in: path, required: true, description: "A height, a hash, or `latest`. Genesis is height 0.", schema: {type: string}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The block, with the transactions that the caller may see.
          content: {application/json: {schema: {$ref: "#/components/schemas/Block"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs:
    get:
      operationId: proveKey
      tags: [Proofs]
      summary: Prove a key's value or its absence
      parameters:
        - {name: key, in: query, required: true, description: "The key.", schema: {$ref: "#/components/schemas/Key"}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`, as of the latest height.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/extension:
    get:
      operationId: proveExtension
      tags: [Proofs]
      summary: Prove that the latest checkpoint extends an earlier one
      parameters:
        - {name: from, in: query, required: true, description: "The height of the earlier checkpoint.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/accounts:
    get:
      operationId: listAccounts
      tags: [Administration]
      summary: List accounts
      description: |-
        An admin sees every account, and anyone else their own. Transactions change them.
      parameters:
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Accounts by name.
          content: {application/json: {schema: {$ref: "#/components/schemas/AccountPage"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/accounts/{name}:
    get:
      operationId: getAccount
      tags: [Administration]
      summary: Read an account
      parameters:
        - {name: name, in: path, required: true, description: "The caller's own, unless it is an admin.", schema: {type: string}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The account.
          content: {application/json: {schema: {$ref: "#/components/schemas/Account"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/members:
    get:
      operationId: listMembers
      tags: [Administration]
      summary: List validators and observers
      parameters:
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The members of this epoch.
          content: {application/json: {schema: {$ref: "#/components/schemas/Members"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/status:
    get:
      operationId: getStatus
      tags: [Replica]
      summary: Read this replica's status
      parameters:
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: From this replica alone.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/tree:
    get:
      operationId: getTree
      tags: [Replica]
      summary: Read the tree in use
      parameters:
        - {name: view, in: query, description: "Gives the plan for this view instead.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: From this replica alone.
          content: {application/json: {schema: {$ref: "#/components/schemas/Tree"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/evidence:
    get:
      operationId: listEvidence
      tags: [Replica]
      summary: List evidence of equivocation
      parameters:
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: What this replica has seen.
          content: {application/json: {schema: {$ref: "#/components/schemas/EvidenceList"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /healthz:
    get:
      operationId: getHealth
      tags: [Replica]
      summary: Ask whether the process is alive
      security: []
      responses:
        "200":
          description: It is.
          content: {application/json: {schema: {$ref: "#/components/schemas/Probe"}}}
        default: {$ref: "#/components/responses/Refused"}

  /readyz:
    get:
      operationId: getReadiness
      tags: [Replica]
      summary: Ask whether the replica can commit
      security: []
      responses:
        "200":
          description: It can.
          content: {application/json: {schema: {$ref: "#/components/schemas/Probe"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /metrics:
    get:
      operationId: getMetrics
      tags: [Replica]
      summary: Read metrics
      security: []
      responses:
        "200":
          description: Prometheus's text format.
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Refused"}

  /openapi.json:
    get:
      operationId: getSpecification
      tags: [Replica]
      summary: Read this specification
      security: []
      responses:
        "200":
          description: OpenAPI 3.0.
          content: {application/json: {schema: {type: object}}}
        default: {$ref: "#/components/responses/Refused"}

  /:
    get:
      operationId: getExplorer
      tags: [Replica]
      summary: Open the explorer
      security: []
      responses:
        "200":
          description: A web page.
          content: {text/html: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Refused"}

  /explorer/{file}:
    get:
      operationId: getExplorerFile
      tags: [Replica]
      summary: Read one of the explorer's files
      security: []
      parameters:
        - {name: file, in: path, required: true, description: "Its name.", schema: {type: string}}
      responses:
        "200":
          description: A script, style sheet or image.
          content: {"*/*": {schema: {type: string}}}
        "404": {$ref: "#/components/responses/NotFound"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/dev/replicas:
    get:
      operationId: listDevReplicas
      tags: [Development]
      summary: List the replicas of kauri dev
      parameters:
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: Each replica, running or not.
          content: {application/json: {schema: {$ref: "#/components/schemas/DevReplicas"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/dev/replicas/{replica}/stop:
    post:
      operationId: stopDevReplica
      tags: [Development]
      summary: Stop a replica
      parameters:
        - {$ref: "#/components/parameters/replica"}
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: The replicas afterwards.
          content: {application/json: {schema: {$ref: "#/components/schemas/DevReplicas"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/dev/replicas/{replica}/start:
    post:
      operationId: startDevReplica
      tags: [Development]
      summary: Start a replica
      parameters:
        - {$ref: "#/components/parameters/replica"}
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: The replicas afterwards.
          content: {application/json: {schema: {$ref: "#/components/schemas/DevReplicas"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: A token that an admin issued, or `kauri-read.CLAIMS.SIGNATURE`, which an account signs for itself and which only reads.

  parameters:
    id: {name: id, in: path, required: true, description: "The transaction's id.", schema: {$ref: "#/components/schemas/Hash"}}
    replica: {name: replica, in: path, required: true, description: "The replica's id.", schema: {$ref: "#/components/schemas/Count"}}
    keyInPath: {name: key, in: path, required: true, description: "The rest of the path, unescaped once. Slashes and dots are kept.", schema: {$ref: "#/components/schemas/Key"}}
    key: {name: key, in: query, description: "Stands in for a path that clients would rewrite, such as `..`. Write `+` as `%2B`.", schema: {$ref: "#/components/schemas/Key"}}
    prefix: {name: prefix, in: query, description: "Only keys that start with this.", schema: {type: string}}
    raw: {name: raw, in: query, allowEmptyValue: true, description: Gives the value's bytes alone., schema: {type: boolean}}
    height: {name: height, in: query, description: "Reads the past, as of this block.", schema: {$ref: "#/components/schemas/Count"}}
    limit: {name: limit, in: query, description: "A page is cut at this many items, at 1,000, or at 8 MiB.", schema: {type: integer, minimum: 1, default: 100}}
    cursor: {name: cursor, in: query, description: "The `next` of the page before. Any replica takes it.", schema: {type: string}}
    consistency: {name: consistency, in: query, description: "`local` answers from this replica alone, and may be stale.", schema: {type: string, enum: [linearizable, local], default: linearizable}}
    min_height: {name: min_height, in: query, description: "Waits until this replica has the height.", schema: {$ref: "#/components/schemas/Count"}}
    timeout: {name: timeout, in: query, description: "How long to wait for a quorum or a height, up to `10m`.", schema: {type: string, default: 5s}}
    commitTimeout: {name: timeout, in: query, description: "How long to wait for the commit, up to `10m`.", schema: {type: string, default: 10s}}
    wait: {name: wait, in: query, description: "`false` answers before the commit.", schema: {type: boolean, default: true}}
    force: {name: force, in: query, description: "Takes a change of membership even if it leaves no reachable quorum.", schema: {type: boolean, default: false}}
    Idempotency-Key: {name: Idempotency-Key, in: header, description: "The transaction's nonce.", schema: {type: string}}
    If-Match: {name: If-Match, in: header, description: "The version that the key must have, in quotes, or `*` for any.", schema: {type: string}}
    If-None-Match: {name: If-None-Match, in: header, description: "The key must not exist.", schema: {type: string, enum: ["*"]}}

  requestBodies:
    Value:
      description: At most 1 MiB.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Value"}, example: {total: 12.50}}
        "*/*": {schema: {type: string, format: binary}}

  responses:
    Committed:
      description: The transaction committed. A retry gets this same reply.
      content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
    Accepted:
      description: With `wait=false`, this replica holds the transaction. It is not yet durable.
      headers: {Location: {description: Where to ask for the outcome., required: true, schema: {type: string}}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}, example: {id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: pending}}}
    Refused:
      description: Any other refusal, such as 400 for bad input, 401 without a credential, or 403 outside the account's prefixes. Code lists them all.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Bad Request, status: 400, code: invalid_parameter, detail: "unknown query parameter \"prefx\"; did you mean \"prefix\"?"}
    NotFound:
      description: There is no such thing.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Not Found, status: 404, code: key_not_found, detail: "there is no such key at height 12"}
    Failed:
      description: The transaction was ordered but not applied. `index` names the culprit.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Conflict, status: 409, code: condition_failed, detail: "if[0]: the condition does not hold", path: "if[0]", index: 0, receipt: {id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: failed, height: 12, index: 3, version: 344, time: "2030-01-31T12:00:00.123456Z", code: condition_failed, culprit: 0}}
    Pruned:
      description: This replica no longer holds that height.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Gone, status: 410, code: pruned, detail: "this replica keeps only height 9000 and above", lowest_height: 9000}
    PreconditionFailed:
      description: "`If-Match` or `If-None-Match` did not hold. The problem has the `receipt`."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Precondition Failed, status: 412, code: condition_failed, detail: "if[0]: the condition does not hold"}
    TooLarge:
      description: "A value is at most 1 MiB; a transaction 2 MiB, 1,000 ops and 1,000 conditions; a batch 16 MiB and 10,000 transactions."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Request Entity Too Large, status: 413, code: too_large, detail: "a transaction is at most 2 MiB; split it"}
    Unprocessable:
      description: The nonce was used for other content, or a change of membership would leave no reachable quorum.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Unprocessable Entity, status: 422, code: nonce_reused, detail: "the nonce was used at version 341 for other content"}
    Overloaded:
      description: Too much is under way. Nothing was submitted.
      headers: {Retry-After: {description: Seconds to wait., required: true, schema: {type: integer}}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Too Many Requests, status: 429, code: overloaded, detail: "this replica has too much waiting"}
    Unavailable:
      description: This replica cannot answer now. Try another.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Service Unavailable, status: 503, code: no_quorum, detail: "this replica cannot reach a quorum"}
    CommitTimeout:
      description: The outcome is unknown. The problem has the `id`.
      headers: {Location: {description: Where to ask for the outcome., required: true, schema: {type: string}}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Gateway Timeout, status: 504, code: commit_timeout, detail: "the transaction has not committed yet, and still may", id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71}

  schemas:
    Count: {type: integer, format: int64, minimum: 0}
    Hash: {description: 32 bytes in hex., type: string, pattern: "^[0-9a-f]{64}$"}
    Hex: {type: string, pattern: "^([0-9a-f]{2})*$"}
    Time: {type: string, format: date-time}
    Key: {description: "1 to 1,024 bytes of UTF-8, kept exactly.", type: string, minLength: 1, maxLength: 1024}
    Value: {description: "Any JSON. It comes back as written, less the white space between tokens.", nullable: true}
    Bytes: {description: "Strings and bytes are one kind. Bytes that are not UTF-8 come back in this form.", type: string, format: byte}
    Decimal:
      description: An exact decimal of at most 78 digits written out.
      oneOf: [{type: string}, {type: number}]
    Submission:
      oneOf: [{$ref: "#/components/schemas/Transaction"}, {$ref: "#/components/schemas/SignedTransaction"}]
      example:
        nonce: order-17
        if: [{key: orders/17, exists: false}]
        ops:
          - {op: add, key: balance/a, amount: "-12.50", min: 0}
          - {op: add, key: balance/b, amount: "12.50"}
          - {op: put, key: orders/17, value: {total: 12.50}}
          - {op: delete, key: carts/17}
    Transaction:
      type: object
      required: [ops]
      properties:
        nonce: {type: string, minLength: 1, maxLength: 256, description: "Makes retries safe at any replica, for ever. Without one, two equal requests are two transactions."}
        expires: {type: string, format: date-time, description: "The last block time at which it may apply."}
        if: {type: array, items: {$ref: "#/components/schemas/Condition"}, maxItems: 1000}
        ops: {type: array, items: {$ref: "#/components/schemas/Op"}, minItems: 1, maxItems: 1000}
    SignedTransaction:
      description: Each key signs `kauri/signed/v1`, the chain id in hex and the account, each followed by a zero byte, and then the payload.
      type: object
      required: [account, payload_base64, signatures]
      properties:
        account: {type: string}
        payload_base64: {type: string, format: byte, description: "A Transaction with a nonce, as strict UTF-8 JSON."}
        signatures: {type: array, items: {$ref: "#/components/schemas/Signature"}, minItems: 1, maxItems: 256, description: "One by a key of the account, and any approvals by admin keys."}
    Signature:
      description: An Ed25519 public key and its signature.
      type: object
      required: [key, signature]
      properties:
        key: {$ref: "#/components/schemas/Hash"}
        signature: {$ref: "#/components/schemas/Hex"}
    Condition:
      description: Tests exactly one of `exists`, `version` and the value. It needs the right to read the key.
      type: object
      required: [key]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        exists: {type: boolean}
        version: {type: integer, minimum: 0, description: "0 means absent."}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
    Op:
      oneOf:
        - {$ref: "#/components/schemas/Put"}
        - {$ref: "#/components/schemas/Delete"}
        - {$ref: "#/components/schemas/Add"}
        - {$ref: "#/components/schemas/PutAccount"}
        - {$ref: "#/components/schemas/DeleteAccount"}
        - {$ref: "#/components/schemas/SetThreshold"}
        - {$ref: "#/components/schemas/AddMember"}
        - {$ref: "#/components/schemas/UpdateMember"}
        - {$ref: "#/components/schemas/RemoveMember"}
    Put:
      description: Takes one of `value` and `value_base64`.
      type: object
      required: [op, key]
      properties:
        op: {type: string, enum: [put]}
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
    Delete:
      type: object
      required: [op, key]
      properties:
        op: {type: string, enum: [delete]}
        key: {$ref: "#/components/schemas/Key"}
    Add:
      description: A missing key counts as 0. The result is stored as a string in shortest form. Bounds, or an amount of over 32 characters written out, need the right to read the key.
      type: object
      required: [op, key, amount]
      properties:
        op: {type: string, enum: [add]}
        key: {$ref: "#/components/schemas/Key"}
        amount: {$ref: "#/components/schemas/Decimal"}
        min: {$ref: "#/components/schemas/Decimal"}
        max: {$ref: "#/components/schemas/Decimal"}
    PutAccount:
      description: Creates or replaces an account. For an admin account it needs the threshold of approvals.
      type: object
      required: [op, account]
      properties:
        op: {type: string, enum: [put_account]}
        account: {$ref: "#/components/schemas/Account"}
        version: {type: integer, minimum: 0, description: "The version that the account must have; 0 means absent."}
        previous: {$ref: "#/components/schemas/Hash"}
    DeleteAccount:
      description: For an admin account it needs the threshold of approvals.
      type: object
      required: [op, name]
      properties:
        op: {type: string, enum: [delete_account]}
        name: {type: string}
    SetThreshold:
      description: Sets how many admin keys must approve. It needs the present threshold.
      type: object
      required: [op, threshold]
      properties:
        op: {type: string, enum: [set_threshold]}
        threshold: {type: integer, minimum: 1, maximum: 256}
    AddMember:
      description: Needs the threshold of approvals, and ends the epoch.
      type: object
      required: [op, member]
      properties:
        op: {type: string, enum: [add_member]}
        member: {$ref: "#/components/schemas/Descriptor"}
    UpdateMember:
      description: Changes the fields that are given. It needs the threshold of approvals, and ends the epoch.
      type: object
      required: [op, id, member]
      properties:
        op: {type: string, enum: [update_member]}
        id: {$ref: "#/components/schemas/Count"}
        member: {$ref: "#/components/schemas/Descriptor"}
    RemoveMember:
      description: Needs the threshold of approvals, and ends the epoch.
      type: object
      required: [op, id]
      properties:
        op: {type: string, enum: [remove_member]}
        id: {$ref: "#/components/schemas/Count"}
    Batch:
      type: object
      required: [transactions]
      properties:
        transactions: {type: array, items: {$ref: "#/components/schemas/Submission"}, maxItems: 10000}
      example: {transactions: [{nonce: n1, ops: [{op: put, key: a, value: 1}]}, {nonce: n2, ops: [{op: delete, key: b}]}]}
    Receipt:
      type: object
      required: [state]
      properties:
        id: {$ref: "#/components/schemas/Hash"}
        state: {type: string, enum: [committed, failed, pending, rejected], description: "Only a batch gives `rejected`, for a transaction that was never ordered."}
        height: {$ref: "#/components/schemas/Count"}
        index: {type: integer, description: "Its place in the block, from 0."}
        version: {type: integer, description: "Its place in the ledger, from 1, failed transactions included."}
        time: {$ref: "#/components/schemas/Time"}
        code: {$ref: "#/components/schemas/Code"}
        culprit: {type: integer, description: "The index of the condition, for `condition_failed`, or else of the op."}
        detail: {type: string}
        account: {type: string, description: "Who sent it, unless it was anonymous."}
        transaction: {$ref: "#/components/schemas/Transaction"}
      example: {id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: committed, height: 12, index: 0, version: 341, time: "2030-01-31T12:00:00.123456Z"}
    BatchReceipts:
      type: object
      required: [receipts]
      properties:
        receipts: {type: array, items: {$ref: "#/components/schemas/Receipt"}}
      example: {receipts: [{id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: committed, height: 12, index: 0, version: 341, time: "2030-01-31T12:00:00.123456Z"}, {state: rejected, code: forbidden, detail: "ops[0]: the account may not write that key"}]}
    Change:
      description: Has one of `value`, `value_base64` and `deleted`.
      type: object
      required: [key]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
        deleted: {type: boolean}
    Item:
      description: Has one of `value` and `value_base64` or, in history, `deleted`.
      type: object
      required: [key, version, height]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
        deleted: {type: boolean}
        version: {type: integer, description: "That of the transaction that wrote it."}
        height: {$ref: "#/components/schemas/Count"}
      example: {key: orders/17, value: {total: 12.50}, version: 341, height: 12}
    KeyPage:
      type: object
      required: [items, next, height]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Item"}}
        next: {type: string, nullable: true, description: "The cursor of the next page, or null on the last."}
        height: {$ref: "#/components/schemas/Count"}
      example: {items: [{key: orders/17, value: {total: 12.50}, version: 341, height: 12}], next: null, height: 12}
    HistoryPage:
      type: object
      required: [items, next]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Item"}}
        next: {type: string, nullable: true, description: "The cursor of the next page, or null on the last."}
        lowest_height: {type: integer, description: "Given if this replica has pruned: values replaced below this height are gone, and so is the past of a key that was deleted below it. A history that reaches below it has a `next`, whose page is 410 here."}
      example: {items: [{key: orders/17, deleted: true, version: 400, height: 15}, {key: orders/17, value: {total: 12.50}, version: 341, height: 12}], next: null}
    TransactionEvent:
      type: object
      required: [id, version, height, changes]
      properties:
        id: {$ref: "#/components/schemas/Hash"}
        version: {$ref: "#/components/schemas/Count"}
        height: {$ref: "#/components/schemas/Count"}
        changes: {type: array, items: {$ref: "#/components/schemas/Change"}}
    ErrorEvent:
      type: object
      required: [code, detail]
      properties:
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string}
    ProgressEvent:
      type: object
      required: [version, height, state]
      properties:
        version: {type: integer, description: "The last version that the stream has passed."}
        height: {type: integer, description: "The replica's latest."}
        state: {type: string, enum: [ready, catching_up, no_quorum, disk_full]}
    Header:
      type: object
      required: [height, hash, parent, time, transaction_count, state_root]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
        parent: {$ref: "#/components/schemas/Hash"}
        time: {$ref: "#/components/schemas/Time"}
        transaction_count: {type: integer, description: "All of them, whether or not the caller may see them."}
        state_root: {$ref: "#/components/schemas/Hash"}
    HeaderPage:
      type: object
      required: [items, next]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Header"}}
        next: {type: integer, nullable: true, description: "The `from` of the next page, or null on the last."}
      example: {items: [{height: 12, hash: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, parent: 17f3d0b6e8c2a4f9d1b7e3c0a6f8d2b59e4a7c1d8b3f0e6a29c4b7d1e8a3c0f5, time: "2030-01-31T12:00:00.123456Z", transaction_count: 1, state_root: 1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f715f0c3a8e}], next: 13}
    Block:
      type: object
      required: [height, hash, parent, time, transaction_count, state_root, transactions]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
        parent: {$ref: "#/components/schemas/Hash"}
        time: {$ref: "#/components/schemas/Time"}
        transaction_count: {type: integer, description: "All of them, whether or not the caller may see them."}
        state_root: {$ref: "#/components/schemas/Hash"}
        transactions: {type: array, items: {$ref: "#/components/schemas/Receipt"}}
      example: {height: 12, hash: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, parent: 17f3d0b6e8c2a4f9d1b7e3c0a6f8d2b59e4a7c1d8b3f0e6a29c4b7d1e8a3c0f5, time: "2030-01-31T12:00:00.123456Z", transaction_count: 1, state_root: 1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f715f0c3a8e, transactions: [{id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: committed, height: 12, index: 0, version: 341, time: "2030-01-31T12:00:00.123456Z"}]}
    Proof:
      description: A claim, in the same fields as the plain routes, and all that it takes to check it from the genesis.
      type: object
      required: [format, kind, chain, checkpoint, header]
      properties:
        format: {type: integer}
        kind: {type: string, enum: [transaction, value, absence, extension]}
        chain: {$ref: "#/components/schemas/Hash"}
        id: {$ref: "#/components/schemas/Hash"}
        state: {type: string, enum: [committed, failed]}
        code: {$ref: "#/components/schemas/Code"}
        culprit: {$ref: "#/components/schemas/Count"}
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
        height: {$ref: "#/components/schemas/Count"}
        index: {$ref: "#/components/schemas/Count"}
        version: {$ref: "#/components/schemas/Count"}
        time: {$ref: "#/components/schemas/Time"}
        account: {type: string}
        transaction: {$ref: "#/components/schemas/Transaction"}
        content: {$ref: "#/components/schemas/Hash"}
        earlier: {$ref: "#/components/schemas/Earlier"}
        checkpoint: {$ref: "#/components/schemas/Checkpoint"}
        header: {$ref: "#/components/schemas/HashedHeader"}
        certificate: {$ref: "#/components/schemas/Certificate"}
        epochs: {type: array, items: {$ref: "#/components/schemas/Handover"}, description: "Leads from genesis to the validators who signed."}
        key_path: {type: string, pattern: "^[0-9a-f]{48}$", description: "The place of `key` in the state tree."}
        state_path: {type: array, items: {$ref: "#/components/schemas/StateNode"}}
        block: {$ref: "#/components/schemas/HashedHeader"}
        count: {type: integer, description: "The transactions in `block`."}
        outcome_path: {type: array, items: {$ref: "#/components/schemas/Hash"}}
        history_path: {type: array, items: {$ref: "#/components/schemas/Hash"}}
        consistency_path: {type: array, items: {$ref: "#/components/schemas/Hash"}}
    Checkpoint:
      description: What validators sign of a block's result. The claim holds as of its height.
      type: object
      required: [height, block, history_root, state_root, receipts, validators]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        block: {$ref: "#/components/schemas/Hash"}
        history_root: {$ref: "#/components/schemas/Hash"}
        state_root: {$ref: "#/components/schemas/Hash"}
        receipts: {$ref: "#/components/schemas/Hash"}
        validators: {$ref: "#/components/schemas/Hash"}
    Earlier:
      description: The checkpoint that an extension starts from.
      type: object
      required: [height, block, history_root, outcomes_root]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        block: {$ref: "#/components/schemas/Hash"}
        history_root: {$ref: "#/components/schemas/Hash"}
        outcomes_root: {$ref: "#/components/schemas/Hash"}
    HashedHeader:
      description: All of a block that its hash needs.
      type: object
      required: [height, parent, time, body]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        parent: {$ref: "#/components/schemas/Hash"}
        time: {$ref: "#/components/schemas/Time"}
        body: {$ref: "#/components/schemas/Hash"}
    Rung:
      type: object
      required: [height, hash]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
    Certificate:
      description: A quorum's votes, which commit the last rung. Genesis has none.
      type: object
      required: [epoch, view, ladder, signers, signature]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Count"}
        ladder: {type: array, items: {$ref: "#/components/schemas/Rung"}}
        signers: {type: array, items: {$ref: "#/components/schemas/Count"}, description: "Positions in the validator set."}
        signature: {$ref: "#/components/schemas/Hex"}
    CertifiedMember:
      type: object
      required: [id, name, address, identity, vote_key]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        name: {type: string}
        address: {type: string}
        identity: {$ref: "#/components/schemas/Hash"}
        vote_key: {$ref: "#/components/schemas/Hex"}
    Handover:
      description: The last checkpoint of an epoch, and the members that it names.
      type: object
      required: [checkpoint, certificate, next_epoch, fanout, validators]
      properties:
        checkpoint: {$ref: "#/components/schemas/Checkpoint"}
        certificate: {$ref: "#/components/schemas/Certificate"}
        next_epoch: {$ref: "#/components/schemas/Count"}
        fanout: {$ref: "#/components/schemas/Count"}
        validators: {type: array, items: {$ref: "#/components/schemas/CertifiedMember"}}
        observers: {type: array, items: {$ref: "#/components/schemas/CertifiedMember"}}
    StateNode:
      type: object
      required: [bits, prefix, hash]
      properties:
        bits: {$ref: "#/components/schemas/Count"}
        prefix: {$ref: "#/components/schemas/Hex"}
        hash: {$ref: "#/components/schemas/Hash"}
    Account:
      type: object
      required: [name]
      properties:
        name: {type: string, pattern: "^[A-Za-z0-9._@-]{1,64}$"}
        admin: {type: boolean, description: "An admin reads and writes every key, and changes accounts and members."}
        keys: {type: array, items: {$ref: "#/components/schemas/Hash"}, description: "Ed25519 public keys."}
        tokens: {type: array, items: {$ref: "#/components/schemas/Hash"}, description: "The SHA-256 of each bearer token."}
        read: {type: array, items: {type: string}, description: "Key prefixes. The empty one covers every key."}
        write: {type: array, items: {type: string}, description: "Key prefixes."}
        gateways: {description: "The replicas trusted to write for a bearer token. The default is `any`, and none for an admin.", oneOf: [{type: string, enum: [any]}, {type: array, items: {$ref: "#/components/schemas/Count"}}]}
        version: {type: integer, description: "That of the last change. It is only in replies."}
      example: {name: shop, admin: false, keys: [], tokens: [5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71], read: [orders/], write: [orders/], gateways: any, version: 3}
    AccountPage:
      type: object
      required: [items, next]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Account"}}
        next: {type: string, nullable: true, description: "The cursor of the next page, or null on the last."}
    Descriptor:
      description: What `kauri keygen` writes. A new member needs every field but `role`.
      type: object
      properties:
        name: {type: string}
        address: {type: string, description: "The host and UDP port for peers."}
        identity: {$ref: "#/components/schemas/Hash"}
        vote_key: {$ref: "#/components/schemas/Hex"}
        possession: {$ref: "#/components/schemas/Hex"}
        role: {$ref: "#/components/schemas/Role"}
    Role: {type: string, enum: [validator, observer]}
    Member:
      type: object
      required: [id, name, role, address, identity, vote_key, reachable]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        name: {type: string}
        role: {$ref: "#/components/schemas/Role"}
        address: {type: string}
        identity: {$ref: "#/components/schemas/Hash"}
        vote_key: {$ref: "#/components/schemas/Hex"}
        reachable: {type: boolean, description: "Whether this replica has a link to it now."}
    Members:
      type: object
      required: [epoch, quorum, admin_threshold, items]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        quorum: {$ref: "#/components/schemas/Count"}
        admin_threshold: {type: integer, description: "How many admin keys must approve a change to members, admins or this number."}
        items: {type: array, items: {$ref: "#/components/schemas/Member"}}
    Status:
      type: object
      required: [replica, chain, epoch, view, leader, height, version, hash, state_root, pending, state, voting, commit_latency_ms]
      properties:
        replica: {type: integer, nullable: true, description: "Null until a newcomer has caught up with its admission."}
        chain: {$ref: "#/components/schemas/Hash"}
        epoch: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Count"}
        leader: {$ref: "#/components/schemas/Count"}
        height: {$ref: "#/components/schemas/Count"}
        version: {type: integer, description: "That of the last transaction."}
        hash: {$ref: "#/components/schemas/Hash"}
        state_root: {$ref: "#/components/schemas/Hash"}
        pending: {type: integer, description: "Transactions accepted here and not yet ordered."}
        state: {type: string, enum: [ready, catching_up, no_quorum, disk_full]}
        voting: {type: boolean}
        commit_latency_ms: {type: number, description: "From the last block's time, by its leader's clock, to its commit here."}
        dev: {type: boolean, description: "Set under `kauri dev`."}
      example: {replica: 0, chain: 17f3d0b6e8c2a4f9d1b7e3c0a6f8d2b59e4a7c1d8b3f0e6a29c4b7d1e8a3c0f5, epoch: 1, view: 1, leader: 3, height: 12, version: 341, hash: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state_root: 1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f715f0c3a8e, pending: 0, state: ready, voting: true, commit_latency_ms: 9.4}
    TreeNode:
      type: object
      required: [id, name, parent, children, silent]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        name: {type: string}
        parent: {type: integer, nullable: true, description: "Null at the root."}
        children: {type: array, items: {$ref: "#/components/schemas/Count"}}
        silent: {type: boolean, description: "The root has not heard from it lately."}
    Tree:
      type: object
      required: [epoch, view, revision, mode, root, fanout, depth, stretch, bins, nodes]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Count"}
        revision: {type: integer, description: "How often the root has repaired the tree in this view."}
        mode: {type: string, enum: [tree, repaired, star]}
        root: {$ref: "#/components/schemas/Count"}
        fanout: {$ref: "#/components/schemas/Count"}
        depth: {$ref: "#/components/schemas/Count"}
        stretch: {type: integer, description: "The rounds that the leader allows in flight."}
        bins: {type: array, items: {type: array, items: {$ref: "#/components/schemas/Count"}}}
        nodes: {type: array, items: {$ref: "#/components/schemas/TreeNode"}}
      example: {epoch: 1, view: 1, revision: 0, mode: star, root: 0, fanout: 1, depth: 1, stretch: 2, bins: [[0], [1]], nodes: [{id: 0, name: a, parent: null, children: [1], silent: false}, {id: 1, name: b, parent: 0, children: [], silent: false}]}
    SignedRound:
      description: "`signature` is the leader's Ed25519 signature on the bytes in `signed`, which hold the tip."
      type: object
      required: [height, hash, signed, signature]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
        signed: {$ref: "#/components/schemas/Hex"}
        signature: {$ref: "#/components/schemas/Hex"}
    Evidence:
      description: Two rounds that one leader signed in one view, with different tips at one height.
      type: object
      required: [epoch, view, leader, rounds]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Count"}
        leader: {$ref: "#/components/schemas/Count"}
        rounds: {type: array, items: {$ref: "#/components/schemas/SignedRound"}, minItems: 2, maxItems: 2}
    EvidenceList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Evidence"}}
      example: {items: []}
    DevReplica:
      type: object
      required: [id, url, running]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        url: {type: string}
        running: {type: boolean}
    DevReplicas:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/DevReplica"}}
      example: {items: [{id: 0, url: "http://127.0.0.1:8080", running: true}]}
    Probe:
      type: object
      required: [state]
      properties:
        state: {type: string, enum: [alive, ready]}
    Problem:
      type: object
      required: [type, title, status, code, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string, description: "What to do, for people. Its words may change."}
        id: {$ref: "#/components/schemas/Hash"}
        path: {type: string, description: "The place at fault in the body, such as `ops[2].key`."}
        index: {type: integer, description: "The index of the condition or op that failed."}
        receipt: {$ref: "#/components/schemas/Receipt"}
        chain: {$ref: "#/components/schemas/Hash"}
        lowest_height: {$ref: "#/components/schemas/Count"}
    Code:
      description: |-
        A stable name for a kind of refusal. Later versions may add to these.

        400: `invalid_json`, `invalid_transaction`, `invalid_parameter`, `invalid_header`, `invalid_encoding`, `future_height`

        401: `unauthenticated`

        403: `forbidden`, `gateway_not_allowed`, `approvals_needed`, `host_not_allowed`, `origin_not_allowed`

        404: `route_not_found`, `key_not_found`, `transaction_not_found`, `block_not_found`, `account_not_found`, `member_not_found`

        405: `method_not_allowed`

        408: `slow_request`

        409: `condition_failed`, `expired`, `out_of_range`, `not_a_number`, `account_changed`, `account_not_found`, `token_in_use`, `invalid_key`, `last_admin`, `member_not_found`, `member_conflict`, `last_validator`

        410: `pruned`

        412: `condition_failed`

        413: `too_large`

        415: `unsupported_encoding`

        422: `nonce_reused`, `quorum_unreachable`

        429: `overloaded`

        500: `internal_error`

        503: `no_quorum`, `catching_up`, `disk_full`, `height_not_reached`, `unavailable`

        504: `commit_timeout`
      type: string
      enum:
        - invalid_json
        - invalid_transaction
        - invalid_parameter
        - invalid_header
        - invalid_encoding
        - future_height
        - unauthenticated
        - forbidden
        - gateway_not_allowed
        - approvals_needed
        - host_not_allowed
        - origin_not_allowed
        - route_not_found
        - key_not_found
        - transaction_not_found
        - block_not_found
        - account_not_found
        - member_not_found
        - method_not_allowed
        - slow_request
        - condition_failed
        - expired
        - out_of_range
        - not_a_number
        - account_changed
        - token_in_use
        - invalid_key
        - last_admin
        - member_conflict
        - last_validator
        - pruned
        - too_large
        - unsupported_encoding
        - nonce_reused
        - quorum_unreachable
        - overloaded
        - internal_error
        - no_quorum
        - catching_up
        - disk_full
        - height_not_reached
        - unavailable
        - commit_timeout
