/* Part of the preload library: stands in for leveldb::DB::Open(). */
#include "client/preload/engine.h"

static const engine leveldb_engine = {"libleveldb.so.1", "libkeigo-leveldb.so"};

#define DB_OPEN "_ZN7leveldb2DB4OpenERKNS_7OptionsERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEEPPS0_"

__attribute__((visibility("default"))) EngineStatus leveldb_db_open(const void *options, void *name,
								    void *db) __asm__(DB_OPEN);

EngineStatus leveldb_db_open(const void *options, void *name, void *db)
{
	return engine_open(leveldb_engine, DB_OPEN, __builtin_return_address(0), {"keigo_amend_open", &options},
			   options, name, db);
}
